"""From ratios of runs to the verdict on a claim, with the scope in which it holds.

A claim has one or more *readings*, where the paper's words allow several methods. Under each it has
*parts*, and a part holds if the figure of its ratios lies in a fixed interval.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from stokes_gen._study.report import published
from stokes_gen._study.report.ratios import Against, Growth, Ratio, throughput
from stokes_gen._study.report.runs import Run

_NOISE = 1.4
"""The factor by which the times of two identical runs may differ; see docs/study-results.md."""

_AGAINST = ("fails", "not seen")
"""The outcomes that speak against a claim: on the paper's meshes, and only on coarser ones."""


@dataclass(frozen=True)
class Criterion:
    """One testable statement: that the figure of some ratios is above ``low``, up to ``high``."""

    quantity: str
    comparison: Against | Growth
    low: float = 0
    high: float = math.inf

    @property
    def interval(self) -> str:
        if self.low and math.isfinite(self.high):
            return f"{self.low:g} to {self.high:g}"
        return f"above {self.low:g}" if self.low else f"at most {self.high:g}"

    def figure(self, ratios: Sequence[Ratio]) -> float:
        values = [ratio.value for ratio in ratios]
        return max(values) if self.comparison.largest_decides else geometric_mean(values)

    def outcome(self, ratios: Sequence[Ratio]) -> str:
        """Return "holds", "fails" or "within noise"."""
        figure, noise = self.figure(ratios), 1.0
        if self.comparison.measure is throughput:
            noise = _NOISE ** (1 if self.comparison.largest_decides else len(ratios) ** -0.5)
        if any(limit / noise < figure < limit * noise for limit in (self.low, self.high)):
            return "within noise"
        return "holds" if self.low < figure <= self.high else "fails"


@dataclass(frozen=True)
class Statement:
    """A claim as the paper makes it.

    Attributes:
        experiments: Those that test it.
        mesh: The finest of its meshes on which the paper reports the effect.
        readings: The criteria under each reading. A claim with one reading leaves it unnamed.
        either: Whether one criterion that holds is enough, in place of all.
    """

    number: int
    text: str
    experiments: tuple[str, ...]
    mesh: int
    readings: Mapping[str, Sequence[Criterion]]
    either: bool = False


class Part:
    """A criterion, with the ratios that the runs give it.

    Ratios on the paper's terms put the others aside, and those on its meshes the coarser ones.

    Args:
        mesh: The mesh that the runs must reach for the part to fail.
    """

    def __init__(self, criterion: Criterion, runs: Sequence[Run], mesh: int) -> None:
        self.criterion, self._needed = criterion, mesh
        ratios = criterion.comparison.ratios(runs)
        ratios = [ratio for ratio in ratios if ratio.mesh] or ratios
        self.ratios = [ratio for ratio in ratios if ratio.on_the_papers_terms] or ratios
        self.figure = criterion.figure(self.ratios) if self.ratios else None
        self.finest = max((ratio.mesh for ratio in self.ratios), default=0)

    @property
    def outcome(self) -> str:
        if not self.ratios:
            return "no runs"
        if not self.finest:
            return "too coarse"
        if (outcome := self.criterion.outcome(self.ratios)) != "fails":
            return outcome
        if not self.ratios[0].on_the_papers_terms:
            return "other terms"
        # The coarser meshes must not outvote those on which the effect may only begin.
        finest = [ratio for ratio in self.ratios if ratio.mesh == self.finest]
        averaged = not self.criterion.comparison.largest_decides
        if averaged and self.criterion.outcome(finest) != "fails":
            return "depends on the mesh"
        return "fails" if self.finest >= self._needed else "not seen"


@dataclass(frozen=True)
class Finding:
    """What the runs say of a claim under one reading."""

    reading: str
    parts: list[Part]
    either: bool

    @property
    def outcome(self) -> str:
        """Return "holds", "fails", "not seen", "undecided" or "not tested"."""
        outcomes = {part.outcome for part in self.parts}
        if self.either:
            if "holds" in outcomes:
                return "holds"
            if outcomes <= set(_AGAINST):
                return "not seen" if "not seen" in outcomes else "fails"
        elif against := [outcome for outcome in _AGAINST if outcome in outcomes]:
            return against[0]
        if "no runs" in outcomes:
            return "not tested"
        return "holds" if outcomes == {"holds"} else "undecided"

    @property
    def reach(self) -> int:
        """Return the mesh up to which the runs speak against the claim."""
        meshes = [part.finest for part in self.parts if part.outcome in _AGAINST]
        return min(meshes) if self.either else max(meshes)

    @property
    def words(self) -> str:
        return f"not seen up to mesh {self.reach}" if self.outcome == "not seen" else self.outcome

    @property
    def runs(self) -> list[Run]:
        ratios = (ratio for part in self.parts for ratio in part.ratios)
        return _once(run for ratio in ratios for run in (ratio.top, ratio.bottom))


class Claim:
    """A statement, judged by distinct runs."""

    def __init__(self, statement: Statement, runs: Sequence[Run]) -> None:
        self.statement, self.number = statement, statement.number
        self.findings = [
            Finding(name, [Part(each, runs, statement.mesh) for each in criteria], statement.either)
            for name, criteria in statement.readings.items()
        ]

    @property
    def verdict(self) -> str:
        outcomes = {finding.outcome for finding in self.findings}
        unanimous = {"holds": "confirmed", "fails": "contradicted", "not tested": "not tested"}
        if len(outcomes) == 1 and (verdict := unanimous.get(min(outcomes))):
            return verdict
        against = [finding for finding in self.findings if finding.outcome in _AGAINST]
        if not against:
            return "undecided"
        if outcomes & {"holds", "undecided"}:
            return "depends on the reading"
        return f"not seen up to mesh {min(finding.reach for finding in against)}"

    @property
    def runs(self) -> list[Run]:
        """Return the runs that decide it."""
        return _once(run for finding in self.findings for run in finding.runs)

    @property
    def scope(self) -> str:
        """Return sentences that name the readings, the meshes and the processor of the verdict."""
        if not self.runs:
            return ""
        sentences = []
        for finding in self.findings:
            meshes = f"Runs on {_meshes(finding.runs)}" if finding.runs else ""
            if finding.reading:
                meshes = meshes and f" (runs on {_meshes(finding.runs)})"
                meshes = f'Reading "{finding.reading}": {finding.words}{meshes}'
            sentences.append(meshes)
        processors = sorted({run.record.machine.get("cpu", "unknown") for run in self.runs})
        sentences.append(f"The paper reports it up to mesh {self.statement.mesh}")
        sentences.append(f"Processor: {', '.join(processors)}")
        return ". ".join(sentences) + "."


def _once(runs: Iterable[Run]) -> list[Run]:
    return list({run.folder: run for run in runs}.values())


def _meshes(runs: Sequence[Run]) -> str:
    *others, last = sorted(set(map(published.mesh_number, runs)))
    if not last:
        return "meshes coarser than the paper's"
    return f"meshes {', '.join(map(str, others))} and {last}" if others else f"mesh {last}"
