"""How a run checks itself: when the checks are made, what they record, and what they say."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._flow.physics.state import State
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import Vector

_STRIDE, _EARLY = 32, (1, 4, 16)
"""The steps between two samples, and those that are sampled before. One costs up to half a step."""

_SAVED = "checks/"


@dataclass(frozen=True, eq=False)
class Sample:
    """A solution, with the last solve that led to it.

    Attributes:
        problem: The flow's.
        iterate: That problem's last iterate.
        scalars: The last iterate of the scalars' equations, an ``Evaluation`` if there are any.
        peak: The greatest kinetic energy so far.
    """

    state: State
    problem: Problem
    iterate: Iterate
    scalars: Iterate
    peak: float = 0.0

    @cached_property
    def flow(self) -> Evaluation:
        """The flow's iterate, with the data of its terms. Collective."""
        now = self.iterate
        return now if isinstance(now, Evaluation) else self.problem.evaluate(now.x, now.parameters)

    @cached_property
    def coefficients(self) -> Coefficients:
        """The viscosity and the drag. Collective."""
        material = self.flow.material
        return material.coefficients if material else Coefficients(self.problem.equations.case.mu)

    @property
    def when(self) -> str:
        """The time as the end of a clause, or nothing in a steady flow."""
        return f" at t = {self.state.t:.4g}" if self.problem.equations.case.time else ""


class Finding(NamedTuple):
    """What a check has found, the same on all ranks.

    Attributes:
        value: What the history records.
        complaint: The notice, if something is wrong.
        severity: A run keeps the complaint for which this is greatest.
    """

    value: float | Vector
    complaint: str | None = None
    severity: float = 0.0


class Check:
    """Something that must hold in every solution.

    Attributes:
        widths: The series that it records, by their paths in the history.
        every_step: Whether it is cheap enough for that. Otherwise it sees only some steps, and
            its series keep their values in between.
    """

    widths: Mapping[str, int] = {}
    every_step: ClassVar[bool] = False

    def foresee(self) -> Mapping[str, Finding]:
        """Return what the case shows before it is solved. Collective."""
        return {}

    def measure(self, sample: Sample) -> Mapping[str, Finding]:
        """Return a finding for each of its series, and any more under other names. Collective."""
        raise NotImplementedError


class Checks:
    """All checks of a run. Construction, ``take`` and ``judge`` are collective.

    Args:
        notices: Where the complaints go: one for each name, which a worse one replaces.

    Attributes:
        widths: Those of all their series.
    """

    def __init__(self, checks: Sequence[Check], notices: list[str]) -> None:
        self._checks, self._notices = checks, notices
        self.widths = {name: width for each in checks for name, width in each.widths.items()}
        self._said: dict[str, tuple[float, str]] = {}
        for check in checks:
            self._hear(check.foresee())

    def take(self, sample: Sample, energies: Vector, last: Vector | None) -> Vector:
        """Return the series' next row.

        Args:
            energies: The kinetic energy of all steps, this one included.
            last: The row before, if there is one.
        """
        due = last is None or bool(np.isnan(last).any()) or _is_sampled(energies)
        row, start = np.zeros(sum(self.widths.values())) if last is None else last.copy(), 0
        sample = replace(sample, peak=energies.max()) if due else sample
        for check in self._checks:
            end = start + sum(check.widths.values())
            if due or check.every_step:
                found = self._hear(check.measure(sample))
                row[start:end] = np.hstack([[], *(found[name].value for name in check.widths)])
            start = end
        return row

    def judge(self, sample: Sample, energies: Vector) -> None:
        """Check a run's last step too. It is not recorded, since a restart may go on from it."""
        sample = replace(sample, peak=energies.max())
        for check in self._checks:
            if not (check.every_step or _is_sampled(energies)):
                self._hear(check.measure(sample))

    def complain(self, name: str, severity: float, complaint: str) -> None:
        """Add a notice, or replace a milder one of that name."""
        worst, earlier = self._said.get(name, (-math.inf, None))
        if severity > worst:
            place = self._notices.index(earlier) if earlier else len(self._notices)
            self._notices[place : place + 1] = [complaint]
            self._said[name] = severity, complaint

    def state(self) -> dict[str, NDArray[Any]]:
        """Return the complaints so far, as a checkpoint's numbers."""
        said = self._said.items()
        return {_SAVED + name: np.array([repr(float(size)), text]) for name, (size, text) in said}

    def restore(self, numbers: Mapping[str, NDArray[Any]]) -> None:
        """Take up a checkpoint's complaints, whose steps are still a part of the history."""
        for key, saved in numbers.items():
            if key.startswith(_SAVED):
                self.complain(key.removeprefix(_SAVED), float(saved[0]), str(saved[1]))

    def _hear(self, findings: Mapping[str, Finding]) -> Mapping[str, Finding]:
        for name, finding in findings.items():
            if finding.complaint:
                self.complain(name, finding.severity, finding.complaint)
        return findings


def _is_sampled(energies: Vector) -> bool:
    """Return whether the latest step is: by its number, or as the first after a record energy.

    That depends on the history alone, so that a restart changes nothing.
    """
    count = energies.size
    if count % _STRIDE == 0 or count in _EARLY:
        return True
    rose = count > 2 and energies[-2] > energies[-3]
    return bool(rose and energies[-1] < energies[-2] and energies[-2] == energies.max())
