"""Finds whether a case's force stratifies the fluid, and along which direction."""

from collections.abc import Callable

import numpy as np

from stokes_gen._common.ranks import together, total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.boundaries.kinds import Open
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.parameters import numbers
from stokes_gen._operator.hydrostatic import Hydrostatic
from stokes_gen._operator.spaces import Reals, Vector, level_directions
from stokes_gen._operator.system import StokesSystem

_ASKEW = 1e-3
"""A force has one direction if no more than this share of it lies across that."""

_LAYERED = 0.01
"""A force without scalars is a weight if the fit leaves no more than this share of it."""

_PROBE = 0.01
"""A scalar moves by this share of its level, or of 1, to show the direction of its buoyancy."""


def hydrostatic_of(case: Case, data: Conditions, system: StokesSystem) -> Hydrostatic | None:
    """Return what takes the weight out of a buoyancy, or of a force that is no more. Collective."""
    force = case.force
    if not force or ((force.is_uniform or force.moves) and not case.buoyant):
        return None
    initial = [each.initial for each in case.scalars.values()]
    depends = numbers([force, initial, data.levels, data.loads.at(0.0).reference[1:].tolist()])
    return data.kept("hydrostatic", lambda: _fitted(case, data, system), depends)


def _fitted(case: Case, data: Conditions, system: StokesSystem) -> Hydrostatic | None:
    force, d, rest = case.force, system.dim, data.loads.at(0.0).force
    varying = [] if rest is None else [rest.reshape(-1, d)]
    if force and case.buoyant:
        with together(system.comm):
            sample = force.at(data.positions[: system.n_u // d], d, finite=False)
            moved = {n: level + _PROBE * (abs(level) or 1) for n, level in data.levels.items()}
            varying = [sample(t, moved) - sample(t, data.levels) for t in data.trial_times]
    if (up := _direction(system, varying)) is None:
        return None
    faces = [(each.face, isinstance(each, Open)) for each in data.objects.values()]
    found = Hydrostatic(system, up, faces, _initial_profile(case, data, up), data.kept)
    return found if case.buoyant or rest is None or found.unbalanced(rest) <= _LAYERED else None


def _direction(system: StokesSystem, forces: list[Reals]) -> Vector | None:
    """Return the one that some forces share, unless the mesh is periodic along it."""
    finite = [np.nan_to_num(each, posinf=0, neginf=0) for each in forces]
    moments = sum((each.T @ each for each in finite), np.zeros((system.dim, system.dim)))
    sizes, directions = np.linalg.eigh(total(system.comm, moments))
    up, shifts = directions[:, -1], level_directions(system.mesh)
    # The fit's knots are laid from below, so the sign must not depend on the coordinates.
    up = up if total(system.comm, sum((each @ up).sum() for each in finite))[0] > 0 else -up
    periodic = (abs(shifts @ up) > 1e-9 * np.linalg.norm(shifts, axis=1)).any()
    if periodic or abs(up[system.cell_dim :]).sum() > _ASKEW:  # No pressure balances a swirl.
        return None
    return (
        system.geometry.padded(up[: system.cell_dim]) if sizes[-2] < _ASKEW**2 * sizes[-1] else None
    )


def _initial_profile(case: Case, data: Conditions, up: Vector) -> Callable[[Vector], Vector]:
    """Return what gives the force at t = 0 along the vertical through the centre, or else zero."""
    force, centre = case.force, data.loads.centre
    assert force is not None

    def profile(heights: Vector) -> Vector:
        points = centre + np.outer(heights - centre @ up, up)
        with together(data.comm):
            scalars = {
                name: each.initial.at(points, 1, finite=False)(0.0)[:, 0]
                for name, each in case.scalars.items()
                if each.initial
            }
            values = force.at(points, up.size, finite=False)(0.0, data.levels | scalars)
        return np.nan_to_num((values - data.loads.at(0.0).reference[1:]) @ up, posinf=0, neginf=0)

    return profile
