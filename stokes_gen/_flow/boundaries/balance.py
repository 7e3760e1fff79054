"""The flux of given velocities: on each inlet, and in an enclosed domain, where it must cancel."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together, total
from stokes_gen._flow.boundaries.kinds import Boundary, Open, Wall
from stokes_gen._operator.faces import Face
from stokes_gen._operator.pieces import Marks, Pieces
from stokes_gen._operator.spaces import Reals

TOLERANCE = 0.005
"""The net flux that is put down to the mesh, as a share of the largest inflow."""


_SHORTFALL = 0.01
"""The share by which an inlet's flux may differ from its formula's without a notice."""

_CROSSING = 0.1
"""A face is an inlet only if its flux is this share of ∫|u|. A lid's flux has no useful ratio."""

_UNNAMED, _ROUNDING = 1e-9, 1e-10
"""Below these shares of the largest flow, a face's flux and the net flux are only rounding."""

_TILT = 1e-3
"""A lid lets nothing in, but rounded coordinates tilt it; this share of its ∫|u| counts as flow."""


def lets_in(boundary: Boundary, times: Iterable[float]) -> bool:
    """Return whether it is open, or its given velocity brings fluid in at some time. Collective."""
    if not isinstance(boundary, Wall):
        return isinstance(boundary, Open)
    comm = boundary.face.V.mesh.comm
    with suppress(InputError):  # A formula need only have values at the nodes.
        for t in times:
            with together(comm):
                outflow, values = boundary.flow(t)
            entering, motion = total(comm, [np.maximum(-outflow, 0).sum(), abs(values).sum()])
            if entering > _CROSSING * motion:
                return True
    return False


class Inlets:
    """Compares the flux of the nodal velocities with their formulas', where that is largest."""

    def __init__(self, given: Mapping[str, Wall]) -> None:
        self._given = given
        self._weights = {label: each.face.flux_weights() for label, each in given.items()}
        self._largest = dict.fromkeys(given, (0.0, 0.0))

    def compare(self, t: float, g: Reals) -> None:
        """Take note of the nodal velocities at time t. Collective."""
        for label, boundary in self._given.items():
            comm, weights = boundary.face.V.mesh.comm, self._weights[label]
            try:
                with together(comm):
                    outflow, values = boundary.flow(t)
            except InputError:  # A formula need only have values at the nodes.
                continue
            sums = outflow.sum(), weights @ g[: weights.size], abs(values).sum()
            nominal, nodal, motion = total(comm, sums).tolist()
            if abs(nominal) > max(abs(self._largest[label][0]), _CROSSING * motion):
                self._largest[label] = nominal, nodal

    def notices(self) -> list[str]:
        """Name those that differ."""
        return [
            f"on this mesh the flux through {label} is {nodal / nominal:.2f} of the nominal one, "
            "since the velocity is given at the nodes, and a wall wins at the rim. A flow_rate is "
            "exact"
            for label, (nominal, nodal) in self._largest.items()
            if abs(nodal - nominal) > _SHORTFALL * abs(nominal)
        ]


def balances(
    source: str, boundaries: Mapping[str, Boundary], pieces: Pieces | None
) -> list["Balance"]:
    """Return one for each piece of the fluid that has no open boundary. Collective."""
    parts: list[tuple[Mapping[str, Boundary], Marks | None]] = [(boundaries, None)]
    if pieces and pieces.count > 1:
        areas = {
            label: pieces.sums(pieces.cells[each.face.cells], each.face.weights.sum(axis=1))
            for label, each in boundaries.items()
        }
        parts = [
            ({n: each for n, each in boundaries.items() if areas[n][k]}, pieces.cells == k)
            for k in range(pieces.count)
        ]
    return [
        Balance(source, own, cells)
        for own, cells in parts
        if own and not any(isinstance(each, Open) for each in own.values())
    ]


class Balance:
    """Judges the given velocities of a domain with no open boundary. Collective.

    The nodal values seldom balance exactly, above all where a wall wins at the rim of an inlet.
    So the verdict rests on the formulas themselves, integrated over the facets. Their net flux may
    be ``TOLERANCE`` of the flow, plus the amount by which the mesh changes it.

    Args:
        source: The case's name, for messages.
        boundaries: All of them, by their labels in the case.
        cells: Whether each owned cell is in the piece to be judged, if there are several.
    """

    def __init__(
        self, source: str, boundaries: Mapping[str, Boundary], cells: Marks | None = None
    ) -> None:
        self._source, self._peak, self._cells = source, 0.0, cells
        self._given = {name: each for name, each in boundaries.items() if isinstance(each, Wall)}
        self._comm: MPI.Comm = next(iter(boundaries.values())).face.V.mesh.comm
        # A lid's corner node also moves fluid through the side next to it, so all faces count.
        faces = [each.face for each in boundaries.values()]
        weights = sum(face.integrate(self._inside(face, face.normals)) for face in faces)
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
                if abs(flux) > _UNNAMED * self._peak
            ]
            whole = "the domain" if self._cells is None else "a closed piece of the fluid"
            when = f" at t = {t:.6g}" if t else ""
            raise InputError(
                f"{self._source}: boundaries: inflow and outflow do not balance{when}: the "
                f"net flux out of {whole} is {net:+.6g} ({', '.join(parts)}). Correct the "
                "velocities, or open a boundary with outflow."
            )
        return discrete

    def notices(self, net: float) -> list[str]:
        """Report an accepted net outflow, unless it is mere rounding."""
        if abs(net) <= _ROUNDING * self._peak:
            return []
        return [
            f"on this mesh the boundary velocities have a net flux of {net:+.3g} out of the "
            "enclosed domain; this imbalance is removed evenly over the volume"
        ]

    def _inside(self, face: Face, values: Reals) -> Reals:
        """Return values at a face's points, with zero outside the piece. A total stays whole."""
        if self._cells is None or values.shape[:2] != face.weights.shape:
            return values
        return np.asarray((values.T * self._cells[face.cells]).T)

    def _fluxes(self, t: float) -> Reals:
        """Return each face's outflow by its formula, and keep the largest flow seen."""
        sums = np.zeros((len(self._given), 3))
        with together(self._comm):
            for row, boundary in zip(sums, self._given.values(), strict=True):
                outflow, values = (self._inside(boundary.face, each) for each in boundary.flow(t))
                row[:] = outflow.sum(), abs(outflow).sum(), abs(values).sum()
        sums = self._comm.allreduce(sums)
        net, gross, sliding = sums.sum(axis=0)
        self._peak = max(self._peak, (gross + abs(net)) / 2, _TILT * sliding)
        return sums[:, 0]
