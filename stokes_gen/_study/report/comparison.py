"""Any solvers side by side: what each costs, how sure that is, and where its time goes."""

from collections.abc import Callable, Sequence

from stokes_gen._results.chart import Axis
from stokes_gen._study.report.arguments import CODE
from stokes_gen._study.report.bars import Ranges, Row, Shares, stacked
from stokes_gen._study.report.figures import MOST_CURVES, Figure
from stokes_gen._study.report.runs import Run, grouped
from stokes_gen._study.report.series import Measure, size
from stokes_gen._study.report.tables import (
    Column,
    Failure,
    Given,
    Table,
    Value,
    figure,
    show,
    words,
)

_CAVEATS = {"direct": " (back-substitution alone)", "projection": " (one split step)"}
_SIZE = [Column("μ"), Column("dofs"), Column("ranks")]


def solve(run: Run) -> float | None:
    return run.record.solve_seconds


def total(run: Run) -> float | None:
    """Return the seconds of the set-up and one solve."""
    record = run.record
    if record.setup_seconds is None or record.solve_seconds is None:
        return None
    return record.setup_seconds + record.solve_seconds


def caveat(run: Run) -> str:
    """Return why a method's solve is not like the others', if it is not."""
    return _CAVEATS.get(run.solver.method, "")


def ratio(run: Run, measure: Measure) -> Value:
    """Return a run's figure over that of its baseline, if both have converged."""
    if (baseline := run.baseline) is None:
        return None
    if run.record.converged and not baseline.record.converged:
        return Failure(f"{baseline_name(run)}: {baseline.record.status}")
    top, bottom = measure(run), measure(baseline)
    return figure(run.record, top / bottom if top and bottom else None)


def baseline_name(run: Run) -> str:
    """Return the name of a run's baseline, with any conditions that the run does not share."""
    if run.baseline is None:
        return ""
    known = {*run.conditions, *run.implied}
    return ", ".join([*run.baseline.name, *(w for w in run.baseline.conditions if w not in known)])


def baseline_column(runs: Sequence[Run]) -> tuple[str, list[Column]]:
    """Return what headings call the baseline, and a column for its name if there are several."""
    names = set(map(baseline_name, runs)) - {""}
    return (names.pop(), []) if len(names) == 1 else ("the baseline", words("baseline"))


def argument_columns(runs: Sequence[Run]) -> tuple[list[Column], Callable[[Run], list[Value]]]:
    """Return a column for each of the solvers' arguments, and a function that fills them.

    PETSc's options and the code's digest get one only where they take several values.
    """
    arguments = sorted({argument for run in runs for argument in run.solver.arguments})
    columns = []
    for name in dict.fromkeys(argument.name for argument in arguments):
        values = [argument for argument in arguments if argument.name == name]
        if len(values) > 1 or not (values[0].is_option or name == CODE):
            columns.append(Column(name, text=values[-1].textual))

    def cells(run: Run) -> list[Value]:
        found = (run.argument(column.name) for column in columns)
        return [(a.value if a.textual else Given(a.value)) if a else None for a in found]

    return columns, cells


def table(name: str, runs: Sequence[Run]) -> Table:
    """Return a row for each distinct run, with those that can be compared next to each other."""
    arguments, values = argument_columns(runs)
    baseline, named = baseline_column(runs)
    rows: list[list[Value]] = []
    for run in _in_order(runs):
        record, seconds = run.record, run.seconds
        spread = 100 * (max(seconds) / min(seconds) - 1) if len(seconds) > 1 else None
        rows.append(
            [
                *(run.label, *values(run), *_size(run)),
                *(figure(record, record.iterations), record.residual),
                *(figure(record, x) for x in (record.setup_seconds, record.solve_seconds)),
                *(len(seconds), spread, ratio(run, solve), ratio(run, total)),
                *[baseline_name(run)] * len(named),
            ]
        )
    columns = [
        *(*words("solver"), *arguments, *_SIZE, Column("iterations"), Column("true residual")),
        *(Column(heading, "Seconds") for heading in ("set-up", "solve")),
        *(Column(heading, "Repeats") for heading in ("solves", "spread %")),
        *(Column(heading, f"Time over that of {baseline}") for heading in ("solve", "with set-up")),
        *named,
    ]
    caption = (
        "The cost of each solver. The true residual is ‖b − Kx‖/‖b‖, recomputed after the solve. "
        "The times are those of the fastest repeat, and the spread is how much longer the slowest "
        "solve took."
    )
    return Table(name, caption, columns, rows)


def times(name: str, runs: Sequence[Run]) -> list[Figure]:
    """Return a figure of the seconds of each repeat and of the set-up."""
    drawn, note = _to_draw([run for run in runs if run.seconds])
    rows = []
    for label, run in drawn:
        values = {"solve, each repeat": run.seconds, "set-up": [run.record.setup_seconds or 0.0]}
        factor = ratio(run, solve)
        rows.append(Row(label, values, f"× {show(factor)}" if isinstance(factor, float) else ""))
    baseline = baseline_column([run for _, run in drawn])[0]
    caption = f"Wall times. On the right, the solve's time over that of {baseline}.{note}"
    panel = Ranges("", Axis("wall time (s)", log=True), rows)
    return [Figure(f"{name}_times", caption, [panel])] if rows else []


def blocks(runs: Sequence[Run]) -> list[Table | Figure]:
    """Return the calls and the seconds of each operator and inner solver."""
    runs = [run for run in runs if run.record.blocks and run.record.solve_seconds]
    rows: list[list[Value]] = [
        [run.label, *_size(run), name, *(figure(run.record, x) for x in figures)]
        for run in _in_order(runs)
        for name, block in run.record.blocks.items()
        for figures in [(block.calls, block.seconds, _shares(run)[name])]
    ]
    columns = [*words("solver"), *_SIZE, *words("block")]
    columns += [Column("calls"), Column("seconds"), Column("% of the solve")]
    caption = "A block's seconds are its own, without those of the blocks that it calls."
    items: list[Table | Figure] = [Table("blocks", caption, columns, rows)] if rows else []
    drawn, note = _to_draw([run for run in runs if run.record.converged])
    seconds = [Row(label, stacked(_shares(r)), f"{show(solve(r))} s") for label, r in drawn]
    calls = [
        Row(label, {name: [block.calls] for name, block in run.record.blocks.items()})
        for label, run in drawn
    ]
    panels = [
        Shares("", Axis("share of the solve's time (%)", limits=(0, 100)), seconds),
        Ranges("", Axis("calls in one solve", log=True), calls),
    ]
    caption = f"Where the time of a solve goes, and how often each block is called.{note}"
    return [Figure("blocks", caption, panels), *items] if drawn else items


def _shares(run: Run) -> dict[str, float]:
    whole = run.record.solve_seconds or 1.0
    return {name: 100 * block.seconds / whole for name, block in run.record.blocks.items()}


def _size(run: Run) -> list[Value]:
    return [run.record.mu and Given(run.record.mu), run.record.dofs, run.record.ranks]


def _in_order(runs: Sequence[Run]) -> list[Run]:
    def key(run: Run) -> tuple[object, ...]:
        at = run.point
        return run.solver.problem, at.setting, at.element, at.cells, at.ranks, -at.mu

    return sorted(runs, key=key)


def _to_draw(runs: Sequence[Run]) -> tuple[list[tuple[str, Run]], str]:
    """Return as many labelled runs as a figure holds, and a sentence on which they are."""

    def interest(group: list[Run]) -> tuple[bool, bool, int, int, float]:
        whole, at = group[0].solver.problem == "manufactured", group[0].point
        return any(run.solver.is_own for run in group), whole, len(group), at.cells, at.mu

    places = grouped(runs, lambda run: (run.solver.problem, run.place)).values()
    chosen: list[Run] = []
    for group in sorted(places, key=interest, reverse=True):
        if chosen and len(chosen) + len(group) > MOST_CURVES:
            break
        chosen += group[:MOST_CURVES]
    if not chosen:
        return [], ""
    sizes = [[*run.conditions, *size(run)] for run in chosen]
    shared = [word for word in sizes[0] if all(word in each for each in sizes)]
    labels = (
        ", ".join([", ".join(run.name) + caveat(run), *(w for w in each if w not in shared)])
        for run, each in zip(chosen, sizes, strict=True)
    )
    note = f" All at {', '.join(shared)}." if shared else ""
    if len(chosen) < len(runs):
        note += f" These are {len(chosen)} of the table's {len(runs):,} runs."
    return list(zip(labels, chosen, strict=True)), note
