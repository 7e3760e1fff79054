"""The value of a parameter at which the leading growth rate passes through zero."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.case.stability import Stability
from stokes_gen._flow.stability.spectrum import Spectrum
from stokes_gen._flow.steady.dynamics import LEFT_BRANCH
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress

_TOLERANCE = 1e-5
"""The critical value is found to this share of itself, or of the range if that is less."""

_NEARLY = 1e-3
"""The secant converges so fast that a step of this share is most likely the last."""

_MOST_TRIALS = 30

_ALIKE = 0.3
"""Two frequencies that differ by less than this share are taken for those of the same mode."""

log = logging.getLogger("stokes_gen")


class _Trial(NamedTuple):
    value: float
    leading: complex


class Critical(NamedTuple):
    """The critical value, the spectrum there, and whether the flow is unstable above it."""

    value: float
    spectrum: Spectrum
    above: bool


def find_onset(
    flow: SteadyFlow,
    asked: Stability,
    spectrum_of: Callable[[SteadyFlow, int, Spectrum | None, Iterable[int]], Spectrum],
    progress: Progress | None,
) -> Critical:
    """Follow the steady flow from the lower end of the range, by the secant rule. Collective.

    Between the ends and the last trial, only those wavenumbers count that have been seen to grow.

    Args:
        spectrum_of: Returns so many modes of a flow, given the spectrum of a similar one, for each
            of some wavenumbers.

    Raises:
        ConvergenceError: If the range holds no onset, or a steady flow is not found.
    """
    assert asked.onset
    name, (low, high) = asked.onset.parameter, asked.onset.between
    every, growing, leaders = asked.wavenumbers or (0,), set[int](), list[dict[int, complex]]()
    flows, last = dict[float, SteadyFlow](), list[Spectrum]()

    def quiet(stage: str, size: float) -> None:
        if progress:
            progress("", size)

    def attempt(value: float, count: int, source: SteadyFlow, among: Iterable[int]) -> _Trial:
        flows[value] = new = source.varied({name: value})
        if not (outcome := new.solve(quiet, same_branch=True)).converged:
            raise ConvergenceError(f"at {name} = {value:.6g}, {outcome.reason}")
        if LEFT_BRANCH in outcome.notices:
            flow.notices.append(f"stability: at {name} = {value:.6g}, {LEFT_BRANCH}")
        last[:] = [spectrum_of(new, count, last.pop() if last else None, sorted(among))]
        leaders.append(last[0].leaders)
        growing.update(m for m, each in leaders[-1].items() if each.real > 0)
        leading = last[0].values[0]
        log.info(
            "Onset: at %s = %.7g the growth rate is %.4g, with the angular frequency %.4g",
            *(name, value, leading.real, leading.imag),
        )
        return _Trial(value, leading)

    trials = [attempt(low, 1, flow, every)]
    trials.append(attempt(high, 1, flows[low], every))
    stable, unstable = sorted(trials, key=lambda each: each.leading.real)
    if not stable.leading.real < 0 < unstable.leading.real:
        raise ConvergenceError(_outside(name, *trials))
    trials = [
        _Trial(trial.value, max((own[m] for m in growing), key=lambda each: each.real))
        for trial, own in zip(trials, leaders, strict=True)
    ]
    for _ in range(_MOST_TRIALS):
        value, latest = _next(trials, stable, unstable), trials[-1].value
        scale = min(high - low, max(abs(stable.value), abs(unstable.value)))
        final = abs(value - latest) <= _NEARLY * scale
        nearest = min(stable.value, unstable.value, key=lambda each: abs(each - value))
        count, among = (asked.modes, every) if final else (1, growing)
        trials.append(trial := attempt(value, count, flows[nearest], among))
        stable, unstable = (stable, trial) if trial.leading.real > 0 else (trial, unstable)
        for dropped in flows.keys() - {stable.value, unstable.value}:
            del flows[dropped]
        root = _secant(trials, unstable, through=trial)
        if final and root is not None and abs(root - value) <= _TOLERANCE * scale:
            return Critical(value, last[0], unstable.value > stable.value)
        if abs(unstable.value - stable.value) <= _TOLERANCE * scale / 10:
            break
    raise ConvergenceError(
        f"between {name} = {stable.value:.6g} and {unstable.value:.6g} the growth rate jumps from "
        f"{stable.leading.real:.3g} to {unstable.leading.real:.3g}, and does not pass through "
        "zero. The steady flow may change to another one there, as at a fold"
    )


def _secant(trials: list[_Trial], unstable: _Trial, through: _Trial | None = None) -> float | None:
    """Return where the unstable mode would be neutral, by its two trials nearest to that.

    Args:
        through: Is one of the two in any case. The nearest may belong to different modes, so a
            trial that lies where they point to need not be neutral.
    """
    frequency = unstable.leading.imag
    same = [e for e in trials if abs(e.leading.imag - frequency) <= _ALIKE * abs(unstable.leading)]
    same.sort(key=lambda each: abs(each.leading.real))
    if through:
        same = [through, *(each for each in same if each.value != through.value)]
    if len(same) < 2:
        return None
    (a, at_a), (b, at_b) = same[:2]
    return a - at_a.real * (b - a) / (at_b - at_a).real if at_a.real != at_b.real else None


def _next(trials: list[_Trial], stable: _Trial, unstable: _Trial) -> float:
    """Return the secant's value, unless that is outside the bracket or has stopped gaining."""
    root, (low, high) = _secant(trials, unstable), sorted([stable.value, unstable.value])
    growths = [abs(each.leading.real) for each in trials]
    gaining = len(trials) < 5 or min(growths[-2:]) < min(growths[:-2]) / 2
    return root if root is not None and low <= root <= high and gaining else (low + high) / 2


def _outside(name: str, low: _Trial, high: _Trial) -> str:
    grows = low.leading.real > 0
    rise = high.leading.real - low.leading.real
    advice = f"Try a range that reaches {'lower' if grows == (rise > 0) else 'higher'}"
    if abs(rise) <= _NEARLY * abs(low.leading.real):
        advice = f"The leading mode hardly depends on {name} there"
    return (
        f"the onset is not between {name} = {low.value:g} and {high.value:g}: the flow is "
        f"{'unstable' if grows else 'stable'} at both, with the growth rates "
        f"{low.leading.real:.3g} and {high.leading.real:.3g}. {advice}"
    )
