"""The sections that compare any solvers, whether or not the paper has them."""

import re
from collections.abc import Callable, Sequence

from stokes_gen._study.report import comparison, listings, rates, sweeps
from stokes_gen._study.report.experiments import EXPERIMENTS
from stokes_gen._study.report.figures import Figure, Section, captioned
from stokes_gen._study.report.runs import Run, together
from stokes_gen._study.report.tables import Table

type Present = Callable[[Sequence[Run]], Sequence[Table | Figure]]


def swept(runs: Sequence[Run]) -> Section:
    introduction = "Each curve joins runs that differ in one value alone."
    return _section("sweeps", "Swept arguments", introduction, sweeps.figures, runs)


def sections(runs: Sequence[Run]) -> list[Section]:
    """Return the costs, the blocks and the rates of all distinct runs."""
    return [
        _section(
            "solvers",
            "Solvers side by side",
            "Each solver is set against a baseline on the same problem, mesh and ranks. The option "
            "--baseline chooses another.",
            _costs("solvers"),
            runs,
        ),
        _section(
            "blocks",
            "Where the time goes",
            "A block is an operator or an inner solver. The blocks' seconds add up to the solve's.",
            comparison.blocks,
            runs,
        ),
        _section(
            "rates",
            "Convergence with the mesh",
            "The errors against the exact solution, for each solver that ran on several meshes.",
            rates.present,
            runs,
        ),
    ]


def own_experiments(runs: Sequence[Run], flows: Sequence[Run], taken: set[str]) -> list[Section]:
    """Return a section for each experiment that is not the paper's.

    Args:
        runs: The distinct runs that are no flows.
        taken: The names of the page's other parts and files, which these must not have.
    """
    taken = {name.lower() for name in taken}
    titles = {each.record.experiment for run in (*runs, *flows) for each in run.repeats or [run]}
    found = []
    for title in sorted(titles - {None, *(each.name for each in EXPERIMENTS)}, key=str):
        name = re.sub(r"\W", "_", str(title), flags=re.ASCII)[:60]
        while {f"{name}{ending}".lower() for ending in ("", "_times", "_flows")} & taken:
            name = f"own_{name}"
        taken |= {f"{name}{ending}".lower() for ending in ("", "_times", "_flows")}
        solves = [r for r in runs if any(each.record.experiment == title for each in r.repeats)]
        own = [run for run in flows if run.record.experiment == title]
        items = [
            *_section(name, "", "", _costs(name), solves).items,
            *listings.flows(own, name + "_flows" * bool(solves)),
        ]
        found.append(Section(name, f"Experiment {title}", "", items))
    return found


def _costs(name: str) -> Present:
    return lambda runs: [comparison.table(name, runs), *comparison.times(name, runs)]


def _section(
    name: str, title: str, introduction: str, present: Present, runs: Sequence[Run]
) -> Section:
    chosen, note = together(runs)
    return Section(name, title, introduction, captioned(present(chosen) if runs else [], note))
