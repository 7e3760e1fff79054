"""What must hold in every run, and between two runs of one flow."""

from collections.abc import Iterator

import numpy as np

from generator.draft import Draft
from generator.frame import LENGTH, PRESSURE, RATE, SPEED, Array, Unit
from stokes_gen._flow.case.model import NU_TILDE
from stokes_gen._results.record import History, Tree

_LEAK = 1e-4
"""The share of the flow that may go missing, or ten times a step's tolerance if that is more."""

_CREATED, _LOST = 0.1, 0.3
"""The shares of the largest power that may appear and vanish, on these few cells."""

_SCALAR_DEFECT = _OVERSHOOT = 0.01
"""The share of a scalar's largest term that may go missing, and of its range that it may exceed."""

_STILL = 1e-5
"""The plain speed below which a fluid is at rest."""

_SMALL = 1e-2
"""A difference is measured against at least this share of a quantity's plain size."""

_SLOPE = 1e-3
"""The share of its size, or of a plain 1, by which a derivative may differ."""

_SPECTRAL = 1e-3
"""The share by which an eigenvalue may differ. It is more sensitive than the flow itself."""

_DIGITS = 1e-11
"""The share of the ambient pressure that rounding may cost a pressure or a force."""


def broken(draft: Draft, history: History) -> Iterator[str]:
    """Yield what one run has broken."""
    leak = max(_LEAK, 10 * draft.case["time"].get("tolerance", 0)) if draft.end else _LEAK
    limits = {"mass": (-leak, leak), "energy": (-_LOST, _CREATED)}
    for name, defects in history.balances.items():
        low, high = limits.get(name, (-_SCALAR_DEFECT, _SCALAR_DEFECT))
        if not (low <= defects.min() and defects.max() <= high):
            yield f"the balance of {name} is off by {defects[abs(defects).argmax()]:+.2g}"
    limited = draft.case["stabilisation"] != "none"
    for name, (low, high) in draft.bounds.items() if limited else ():
        seen = [history.ranges[name], *history.probe_scalars[name].values()]
        values = (np.concatenate(seen, axis=None) - draft.frame.zero) / draft.frame.span
        if not (low - _OVERSHOOT <= values.min() and values.max() <= high + _OVERSHOOT):
            yield f"{name} ranges from {values.min():.3g} to {values.max():.3g} of its bounds"
    results = _plain(draft, history)
    if unfinished := [name for name, values in results.items() if not np.isfinite(values).all()]:
        yield f"not finite: {', '.join(unfinished)}"
    if draft.drive == "rest" and (speed := results["speed"].max()) > _STILL:
        yield f"a fluid at rest moves at {speed:.2g} of its buoyant speed"


def differences(first: tuple[Draft, History], second: tuple[Draft, History]) -> Iterator[str]:
    """Yield the quantity in which the ends of two runs differ most, if that is too much."""
    draft, ours, theirs = first[0], _plain(*first), _plain(*second)
    steps, scalars = first[1].time.size, tuple(f"{name} " for name in first[1].probe_scalars)
    other_steps = bool(draft.end) and steps != second[1].time.size
    stress, shares = max(1, 1 / draft.reynolds), {}
    for name, values in ours.items():
        pushes = name.startswith(("pressure", "force"))
        # The ambient pressure is a part of the value, but is no measure of its accuracy.
        size = abs(values - values[-1] * bool(pushes and draft.level)).max()
        if pushes:
            size = max(size, abs(ours["pressure drop"]).max(), stress)
        if other_steps and name.startswith(scalars):  # A step's error is judged by the range.
            size = max(size, 1)
        slack = _DIGITS * draft.level * pushes
        shares[name] = (abs(values[-1] - theirs[name][-1]).max() - slack) / max(size, _SMALL)
    worst = max(shares, key=lambda name: shares[name])
    allowed = draft.accuracy
    if other_steps:  # Each step may then add its whole error.
        allowed = max(allowed, steps * draft.case["time"].get("tolerance", 0))
    if not shares[worst] <= allowed:
        yield f"the {worst} differs by {shares[worst]:.2g} of its size"


def other_slopes(first: tuple[Draft, Tree], second: tuple[Draft, Tree]) -> Iterator[str]:
    """Yield each of the speed's derivatives in which two runs differ."""
    if "accuracy" in first[0].case:  # The meshes differ, and no bar covers a derivative.
        return
    ours, theirs = (
        {
            name: slope * draft.case["parameters"].get(name, f.size(LENGTH)) / f.size(SPEED)
            for slopes in found.get("speed", {}).values()
            for name, slope in slopes.items()
        }
        for draft, found in (first, second)
        for f in [draft.frame]
    )
    for name, slope in ours.items():
        if not abs(slope - theirs[name]) <= _SLOPE * max(abs(slope), 1):
            yield f"the speed's derivative in {name} is {theirs[name]:.6g}, not {slope:.6g}"


def other_spectrum(first: tuple[Draft, Tree], second: tuple[Draft, Tree]) -> Iterator[str]:
    """Yield how the onsets of two runs differ, or else their leading eigenvalues."""
    if not first[1]:
        return
    name = "onset" if "onset" in first[1] else "leading eigenvalue"
    ours, theirs = (
        found.get("onset") or complex(*found["eigenvalues"][0]) / draft.frame.size(RATE)
        for draft, found in (first, second)
    )
    if not abs(ours - theirs) <= max(first[0].accuracy, _SPECTRAL) * max(abs(ours), 1):
        yield f"the {name} is {theirs:.6g}, not {ours:.6g}"


def _plain(draft: Draft, history: History) -> dict[str, Array]:
    """Return the series that no frame changes."""
    f, d = draft.frame, draft.space_dim
    energies = history.scalars["kinetic_energy"] / f.size(Unit(d, 2, 1)) / (area := draft.section)
    found = {"speed": np.sqrt(energies)}
    for name, values in history.probe_velocities.items():
        found[f"velocity {name}"] = f.unturned(values) / f.size(SPEED)
        found[f"pressure {name}"] = history.probe_pressures[name] / f.size(PRESSURE)
    heights = np.array([*draft.case["probes"].values()]) @ f.rotation[:, 1] / f.scales[0]
    weight = draft.gravity * (heights[0] - heights[1])
    found["pressure drop"] = found["pressure upstream"] - found["pressure downstream"] + weight
    for name, values in history.forces.items():
        found[f"force on {name}"] = f.unturned(values) / f.size(Unit(d - 1, 2, 1)) / area
    for name, values in history.flow_rates.items():
        found[f"flow through {name}"] = values / f.size(draft.flow_rate) / area
    for scalar, probes in history.probe_scalars.items():
        if scalar == NU_TILDE:  # It has a unit of its own, and the forces show it.
            continue
        found |= {f"{scalar} {name}": (each - f.zero) / f.span for name, each in probes.items()}
    return found
