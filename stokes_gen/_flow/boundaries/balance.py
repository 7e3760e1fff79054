"""In an enclosed domain, what flows in must flow out."""

from collections.abc import Iterable, Mapping

import numpy as np
from mpi4py import MPI

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together
from stokes_gen._flow.boundaries.kinds import Boundary, Wall
from stokes_gen._operator.spaces import Reals

TOLERANCE = 0.005
"""The net flux that is put down to the mesh, as a share of the largest inflow."""


class Balance:
    """Judges the given velocities of a domain with no open boundary. Collective.

    The nodal values seldom balance exactly, above all where a wall wins at the rim of an inlet.
    So the verdict rests on the formulas themselves, integrated over the facets. Their net flux may
    be ``TOLERANCE`` of the flow, plus the amount by which the mesh changes it.

    Args:
        source: The case's name, for messages.
        boundaries: All of them, by their labels in the case.
    """

    def __init__(self, source: str, boundaries: Mapping[str, Boundary]) -> None:
        self._source, self._peak = source, 0.0
        self._given = {name: each for name, each in boundaries.items() if isinstance(each, Wall)}
        self._comm: MPI.Comm = next(iter(boundaries.values())).face.V.mesh.comm
        # A lid's corner node also moves fluid through the side next to it, so all faces count.
        weights = sum(each.face.flux_weights() for each in boundaries.values())
        self._rows = np.flatnonzero(weights)
        self._weights = np.take(weights, self._rows)

    def survey(self, times: Iterable[float]) -> None:
        """Find the size of the flow, so that a moment of rest is not judged by its rounding."""
        for t in times:
            self._fluxes(t)

    def check(self, t: float, g: Reals) -> float:
        """Return the net outflow of the nodal velocities g at time t, or refuse it."""
        discrete = float(self._comm.allreduce(self._weights @ g[self._rows]))
        if abs(discrete) <= TOLERANCE * self._peak:
            return discrete
        fluxes = self._fluxes(t)
        net = float(fluxes.sum())
        if abs(net) > TOLERANCE * self._peak + abs(discrete - net):
            parts = [
                f"{name} {flux:+.6g}"
                for name, flux in zip(self._given, fluxes, strict=True)
                if abs(flux) > 1e-9 * self._peak
            ]
            when = f" at t = {t:.6g}" if t else ""
            raise InputError(
                f"{self._source}: boundaries: inflow and outflow do not balance{when}: the "
                f"net flux out of the domain is {net:+.6g} ({', '.join(parts)}). Correct the "
                "velocities, or open a boundary with outflow."
            )
        return discrete

    def notices(self, net: float) -> list[str]:
        """Report an accepted net outflow, unless it is mere rounding."""
        if abs(net) <= 1e-10 * self._peak:
            return []
        return [
            f"on this mesh the boundary velocities have a net flux of {net:+.3g} out of the "
            "enclosed domain; this imbalance is removed evenly over the volume"
        ]

    def _fluxes(self, t: float) -> Reals:
        """Return each face's outflow by its formula, and keep the largest flow seen."""
        sums = np.zeros((len(self._given), 3))
        with together(self._comm):
            for row, boundary in zip(sums, self._given.values(), strict=True):
                outflow, values = boundary.flow(t)
                row[:] = outflow.sum(), abs(outflow).sum(), abs(values).sum()
        sums = self._comm.allreduce(sums)
        net, gross, sliding = sums.sum(axis=0)
        # A lid lets nothing in, but rounded coordinates tilt it.
        self._peak = max(self._peak, (gross + abs(net)) / 2, 1e-3 * sliding)
        return sums[:, 0]
