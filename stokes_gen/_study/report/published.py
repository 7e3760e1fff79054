"""The paper's figures, and which of them stand beside one of our runs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from stokes_gen._study.report.runs import METHOD_1, PROJECTION, Run

FIGURES: dict[str, Any] = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())

_SAME_SIZE = 0.02
"""A mesh whose dofs are within this share of a published one's counts as that mesh."""


@dataclass(frozen=True)
class Component:
    """A component problem with one preconditioner, on the paper's five meshes."""

    dofs: list[int]
    iterations: list[int]
    seconds: list[float]
    errors: list[float] | None


def counterpart(experiment: str) -> str:
    """Return a sentence that names what an experiment repeats of the paper, if it repeats any."""
    repeated = FIGURES["counterparts"].get(experiment)
    return f"This repeats the paper's {repeated}." if repeated else ""


def unknowns(run: Run) -> list[int]:
    """Return the sizes of a run's problem on the paper's meshes."""
    problem, sizes = run.solver.problem, FIGURES["unknowns"]
    if problem.startswith("velocity"):
        return sizes.get(f"velocity {run.solver.element}", sizes["velocity P2P1"])
    return sizes["pressure" if problem.startswith("pressure") else "coupled"]


def mesh_number(run: Run) -> int:
    """Return the number of the paper's finest mesh that a run reaches; 0 if it is below all."""
    return sum((run.record.dofs or 0) >= (1 - _SAME_SIZE) * size for size in unknowns(run))


def mesh_of_cells(run: Run) -> int:
    """Return the same from a run's cells, which can be foreseen. P3/P2 has them twice as wide."""
    cells = (run.record.cells or 0) * (4 if run.solver.element == "P3P2" else 1)
    return sum(cells >= (1 - _SAME_SIZE) * size for size in FIGURES["cells"])


def too_coarse(run: Run) -> bool:
    """Return whether a run is smaller than any about which the paper makes a claim."""
    return not mesh_number(run)


def on_its_terms(run: Run) -> bool:
    """Return whether a run has the paper's problem and multigrid, and the experiments' matrices."""
    return not (run.departures or run.point.conventions or run.point.amg == "gamg")


def nearest_mesh(run: Run, among: Iterable[int] = range(5)) -> int:
    """Return the index of the paper's mesh that is nearest in size."""
    sizes = unknowns(run)
    return min(among, key=lambda mesh: abs(math.log(sizes[mesh] / (run.record.dofs or 1))))


def mesh_name(run: Run, mesh: int) -> str:
    """Name one of the paper's meshes, saying so if the run had another, or other settings."""
    same = abs((run.record.dofs or 0) / unknowns(run)[mesh] - 1) < _SAME_SIZE
    return f"mesh {mesh + 1}" + ("" if same and not run.departures else " (nearest)")


def component(run: Run) -> Component | None:
    """Return the paper's figures for a run's component problem, if it has that problem."""
    solver = run.solver
    velocity = solver.problem.startswith("velocity")
    if not run.like_the_paper or (velocity and (run.record.mu, solver.lam) != (1, 1)):
        return None
    problem = f"{solver.problem} {solver.element}"
    found = FIGURES["components"].get(f"{problem} {solver.velocity_pc or solver.pc}")
    if found is None:
        return None
    return Component(unknowns(run), found[0], found[1], FIGURES["errors"].get(problem))


def throughput(run: Run, mus: Iterable[float | None]) -> tuple[str, str] | None:
    """Return the nearest mesh on which the paper has a run's method, and its kdof/s/core there."""
    if run.like_the_paper and run.solver == METHOD_1:
        mesh = nearest_mesh(run, (number - 1 for number in FIGURES["method_1"]))
        return mesh_name(run, mesh), "{}–{}".format(*FIGURES["method_1"][mesh + 1])
    if run.like_the_paper and run.solver == PROJECTION:
        mesh, by_mu = nearest_mesh(run), FIGURES["projection"]
        values = (str(by_mu[mu][mesh]) if mu in by_mu else "none" for mu in mus)
        return mesh_name(run, mesh), " / ".join(values)
    return None
