"""The numbers that a case names: of one run, of its adaptive rounds, and of a sweep."""

from collections.abc import Sequence

import numpy as np

from stokes_gen._results.answers import DOUBT, Answer, answers
from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._results.record import RunRecord
from stokes_gen._results.sensitivities import derivatives
from stokes_gen._study.report.convergence import Flow, by_case, varied
from stokes_gen._study.report.figures import Figure
from stokes_gen._study.report.series import DOFS
from stokes_gen._study.report.tables import Column, Table, Value, measured, words


def of_run(flow: Flow, suffix: str) -> list[Table]:
    """Return a row for each quantity."""
    record, formulas = flow.run.record, flow.case.get("quantities")
    formulas = formulas if isinstance(formulas, dict) else {}
    rows: list[list[Value]] = [
        [name, measured(record, each), formulas.get(name), *[each.doubt] * bool(record.doubts)]
        for name, each in answers(record).items()
    ]
    columns = [*words("quantity"), Column("value"), *words("formula")]
    columns += words("doubt") * bool(record.doubts)
    return [Table(f"quantities{suffix}", _caption([flow]), columns, rows)] if rows else []


def of_sweep(flows: Sequence[Flow]) -> list[Table]:
    """Return a table for each case, with a row for each of its runs."""
    tables: list[Table] = []
    for same in by_case([flow for flow in flows if _names(flow)]):
        keys, names = varied(same), dict.fromkeys(name for flow in same for name in _names(flow))
        slopes = [derivatives(f.run.record.analyses.get("sensitivities", {})) for f in same]
        labels = dict.fromkeys(label for each in slopes for label in each)
        rows: list[list[Value]] = [
            [
                *(flow.run.folder, *(str(flow.settings.get(key, "")) for key in keys)),
                *(measured(record, answers(record).get(name)) for name in names),
                *(measured(record, own.get(label)) for label in labels),
                *(record.dofs, _remark(record)),
            ]
            for flow, own in zip(same, slopes, strict=True)
            for record in [flow.run.record]
        ]
        columns = [*words("folder", *keys), *map(Column, [*names, *labels, "dofs"])]
        columns += words("remark")
        if not any(row[-1] for row in rows):
            columns, rows = columns[:-1], [row[:-1] for row in rows]
        caption = f"{same[0].name}. {_caption(same)}"
        tables.append(Table(f"quantities_{len(tables) + 1}", caption, columns, rows))
    return tables


def of_rounds(record: RunRecord, suffix: str) -> list[Table | Figure]:
    """Return each quantity and its bar against the dofs, and a table with a row for each round."""
    dofs = np.asarray(record.rounds.get("dofs", ()))
    if dofs.size < 2:
        return []

    def series(path: str) -> np.ndarray:
        return np.asarray(record.rounds.get(path, np.full(dofs.size, np.nan)), float)

    pairs = {n: (series(f"quantities/{n}"), series(f"error_bars/{n}")) for n in record.quantities}
    charts, below = [], []
    for name, (values, bars) in pairs.items():
        ends = [Series("", dofs, values + k * bars, style=0, reference=True) for k in (-1, 1)]
        curves = [*ends, Series("", dofs, values, markers=True, style=0)]
        bar = [Series("", dofs, bars, markers=True)]
        charts.append(Chart(name, DOFS, Axis("value"), curves, "the ends of its error bar"))
        if (bars > 0).any():
            below.append(Chart(f"{name}, error bar", DOFS, Axis("error bar", log=True), bar))
    rows: list[list[Value]] = [
        [k + 1, int(dofs[k]), *(Answer(v[k], bars[k]) for v, bars in pairs.values()), seconds]
        for k, seconds in enumerate(series("seconds").tolist())
    ]
    columns = [*map(Column, ("round", "dofs", *pairs, "seconds"))]
    return [
        Figure(
            f"rounds{suffix}",
            "Each quantity and its error bar as the mesh is refined.",
            charts + below,
        ),
        Table(f"rounds{suffix}", "Each round solves on one mesh.", columns, rows),
    ]


def _names(flow: Flow) -> list[str]:
    """Return those of a run's quantities. One that has failed knows them only from its case."""
    asked = flow.case.get("quantities")
    return [*flow.run.record.quantities] or [*map(str, asked if isinstance(asked, dict) else ())]


def _remark(record: RunRecord) -> str:
    doubts = [f"{name}: {why}" for name, why in record.doubts.items()]
    return "; ".join(["accuracy not reached"] * (record.solved and not record.converged) + doubts)


def _caption(flows: Sequence[Flow]) -> str:
    records = [flow.run.record for flow in flows]
    if not any(record.error_bars for record in records):
        return "The values have no error bar."
    doubted = any(record.doubts for record in records)
    return "Each value with a bound on its error." + f" {DOUBT} marks a bound in doubt." * doubted
