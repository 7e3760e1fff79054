"""In an enclosed domain, what flows in must flow out."""

from collections.abc import Iterable, Mapping

import numpy as np
from mpi4py import MPI

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together
from stokes_gen._flow.case.model import Case
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals

TOLERANCE = 0.005
"""The net flux that is put down to the mesh, as a share of the largest inflow."""


class Balance:
    """Judges the given velocities of a domain with no open boundary. Collective.

    The nodal values seldom balance exactly, above all where a wall wins at the rim of an inlet.
    So the verdict rests on the formulas themselves, integrated over the facets. Their net flux may
    be ``TOLERANCE`` of the flow, plus the amount by which the mesh changes it.

    Args:
        case: The case.
        faces: All parts of the boundary, by their labels in the case.
    """

    def __init__(self, case: Case, faces: Mapping[str, Face]) -> None:
        self._case, self._peak = case, 0.0
        self._faces = {name: face for name, face in faces.items() if case.boundaries[name].value}
        self._comm: MPI.Comm = next(iter(faces.values())).V.mesh.comm
        # A lid's corner node also moves fluid through the side next to it, so all faces count.
        weights = sum(face.flux_weights() for face in faces.values())
        self._rows = np.flatnonzero(weights)
        self._weights = np.take(weights, self._rows)
        self._samplers = {}
        with together(self._comm):
            for name, face in self._faces.items():
                condition, d = case.boundaries[name], face.dim
                assert condition.value is not None
                self._samplers[name] = (
                    condition.value.at(face.points.reshape(-1, d), d)
                    if condition.kind == "velocity"
                    else condition.value.at(np.zeros((int(self._comm.rank == 0), d)), 1)
                )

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
                for name, flux in zip(self._faces, fluxes, strict=True)
                if abs(flux) > 1e-9 * self._peak
            ]
            when = f" at t = {t:.6g}" if t else ""
            raise InputError(
                f"{self._case.source}: boundaries: inflow and outflow do not balance{when}: the "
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
        sums = np.zeros((len(self._faces), 3))
        with together(self._comm):
            for row, (name, face) in zip(sums, self._faces.items(), strict=True):
                values = self._samplers[name](t)
                if self._case.boundaries[name].kind == "velocity":
                    values = values.reshape(face.normals.shape) * face.weights[..., None]
                    outflow = np.einsum("fqi,fqi->fq", values, face.normals)
                else:
                    outflow = -values
                row[:] = outflow.sum(), abs(outflow).sum(), abs(values).sum()
        sums = self._comm.allreduce(sums)
        net, gross, sliding = sums.sum(axis=0)
        # A lid lets nothing in, but rounded coordinates tilt it.
        self._peak = max(self._peak, (gross + abs(net)) / 2, 1e-3 * sliding)
        return sums[:, 0]
