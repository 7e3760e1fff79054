"""The verdicts on the paper's claims as tables, with the evidence for each."""

from collections.abc import Sequence

from stokes_gen._study.report import published
from stokes_gen._study.report.runs import Run, show_mu
from stokes_gen._study.report.tables import Column, Table, Value, words
from stokes_gen._study.report.verdicts import Claim


def verdicts(claims: Sequence[Claim]) -> Table:
    rows: list[list[Value]] = [
        [
            *(claim.number, claim.verdict, claim.scope, finding.reading),
            *(part.criterion.quantity, part.criterion.interval, part.outcome, part.figure),
            *(len(part.ratios), part.finest or None),
        ]
        for claim in claims
        for finding in claim.findings
        for part in finding.parts
    ]
    columns = words("claim", "verdict", "scope", "reading", "ratio", "criterion", "outcome")
    columns += [Column("figure"), Column("comparisons"), Column("finest mesh")]
    return Table("verdicts", "The paper's claims, part by part.", columns, rows)


def evidence(claim: Claim) -> Table:
    rows: list[list[Value]] = [
        [part.criterion.quantity, _where(each.top), _where(each.bottom), *each.figures, each.value]
        for finding in claim.findings
        for part in finding.parts
        for each in part.ratios
    ]
    columns = [*words("ratio", "run A", "run B"), Column("A"), Column("B"), Column("A / B")]
    caption = f"The comparisons behind claim {claim.number}, in kdof/s/core or in iterations."
    return Table(f"claim_{claim.number}", caption, columns, rows)


def caveats(runs: Sequence[Run]) -> list[str]:
    """Say how the runs that decide the claims differ from the paper's."""
    notes = []
    if runs and (finest := max(map(published.mesh_number, runs))) < len(published.FIGURES["ranks"]):
        notes.append(
            f"These runs reach mesh {finest} of the five that the paper's claims cover."
            if finest
            else "Every mesh here is coarser than the paper's coarsest, so none decides a claim."
        )
    if any(run.point.amg == "gamg" for run in runs):
        notes.append("Some of the deciding runs used GAMG, where the paper uses BoomerAMG.")
    if settings := sorted(
        {word for run in runs for word in (*run.point.setting, *run.point.conventions)}
    ):
        notes.append(f"Some of the deciding runs differ from the paper's: {', '.join(settings)}.")
    return notes


def _where(run: Run) -> str:
    """Say which run this is, in a line."""
    ranks = f"{run.point.ranks} rank" + "s" * (run.point.ranks > 1)
    state = "" if run.record.converged else f" ({run.record.status})"
    return f"{run.label}, {show_mu(run.record.mu)}, {run.record.dofs or 0:,} dofs, {ranks}{state}"
