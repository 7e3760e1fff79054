"""A flow's modes as fields, as files, and as the disturbance with which a run in time starts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._common.files import writing
from stokes_gen._common.ranks import on_root
from stokes_gen._flow.checkpoint import Checkpoint, write_checkpoint
from stokes_gen._flow.stability.disturbance import FOLDER
from stokes_gen._flow.stability.pencil import FlowPencil
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._flow.view import Functions, fill
from stokes_gen._operator.spaces import Vector
from stokes_gen._results.fields.paraview import write_fields
from stokes_gen._solver.eigen.rightmost import Eigenpair

type Complexes = NDArray[np.complex128]

_STILL = 1e-4
"""A mode is one of the scalars alone if its velocity has only this share of their weight."""


@dataclass(frozen=True)
class Mode:
    """A disturbance that evolves as the real part of (``real`` + i ``imaginary``) exp(λt).

    Its greatest speed is 1. If it moves only scalars, their greatest change is their range.

    Attributes:
        eigenvalue: λ: the growth rate, plus i times the angular frequency.
        real: Its ``u`` and ``p``, and in ``others`` its scalars by their names.
        imaginary: Likewise. It is zero if the mode does not oscillate.
    """

    eigenvalue: complex
    real: Functions
    imaginary: Functions


class Modes:
    """The eigenpairs of a flow, by falling growth rate. Construction and methods are collective.

    Attributes:
        leading: The real part of the first, as large as the flow itself; see ``disturbance``.
    """

    def __init__(self, flow: SteadyFlow, pencil: FlowPencil, pairs: list[Eigenpair]) -> None:
        self._flow, self._unknowns, self.values = flow, pencil.unknowns, [e.value for e in pairs]
        self._vectors, sizes = [], []
        for pair in pairs:
            speed, change = self._peaks(pair.vector, pencil.spans)
            shares = abs(speed) / pencil.drives.scale, abs(change)
            unit = speed if shares[0] > _STILL * shares[1] else change
            x = pair.vector / unit
            for part in (x.real, x.imag):
                part[flow.system.n_u : flow.system.size] += pencil.hydrostatic_pressure(part)
            self._vectors.append(x)
            sizes.append(max(shares) / abs(unit))
        self.leading = self._checkpoint(self._vectors[0].real / sizes[0])

    def __getitem__(self, k: int) -> Mode:
        """Return one in functions of its own."""
        x = self._vectors[k]
        return Mode(self.values[k], self._functions(x.real), self._functions(x.imag))

    def write(self, folder: Path, fields: bool) -> None:
        """Write the leading mode for a restart, and perhaps each for ParaView."""
        system, folder = self._flow.system, folder / FOLDER

        def make_folder() -> None:
            with writing(folder):
                folder.mkdir(exist_ok=True)

        on_root(system.comm, make_folder)
        write_checkpoint(folder, system.V, system.Q, self.leading)
        for k in range(len(self.values) * fields):
            mode = self[k]
            u, p, others = mode.imaginary
            more = {"velocity": u, "pressure": p, **others} if mode.eigenvalue.imag else {}
            more = mode.real.others | {f"{name}_imaginary": each for name, each in more.items()}
            write_fields(folder, mode.real.u, mode.real.p, more, name=f"mode_{k + 1}")

    def _peaks(self, x: Complexes, spans: Vector) -> tuple[complex, complex]:
        """Return the greatest speed, and the greatest change of a scalar over its range.

        Each has the phase at which it is reached, with the sign of the largest component there.
        """
        system = self._flow.system
        scalars = self._unknowns.scalar_rows(x) / spans[:, None]
        rows = x[: system.n_u].reshape(-1, system.dim), scalars.reshape(-1, 1)
        return _peak(system.comm, rows[0]), _peak(system.comm, rows[1])

    def _checkpoint(self, x: Vector) -> Checkpoint:
        flow, (u, p) = self._flow, self._flow.system.split(x[self._unknowns.flow])
        rows = zip(flow.case.scalars, self._unknowns.scalar_rows(x), strict=True)
        scalars = {f"{name}/level_0": row for name, row in rows}
        return Checkpoint(0.0, 0, {}, {"level_0": u}, {"level_0": p}, scalars=scalars)

    def _functions(self, x: Vector) -> Functions:
        system, shown = self._flow.system, self._flow.functions()

        def like(model: fem.Function, space: fem.FunctionSpace, owned: Vector) -> fem.Function:
            function = fem.Function(model.function_space, name=model.name)
            fill(function, space, np.ascontiguousarray(owned))
            return function

        u, p = system.split(x[self._unknowns.flow])
        rows = zip(self._flow.case.scalars, self._unknowns.scalar_rows(x), strict=True)
        scalars = {name: like(shown.others[name], system.V, row) for name, row in rows}
        return Functions(like(shown.u, system.V, u), like(shown.p, system.Q, p), scalars)


def _peak(comm: MPI.Comm, rows: Complexes) -> complex:
    """Return the greatest length that the real part of any row reaches as the phase turns."""
    own = 0j
    if rows.size:
        squares = (rows**2).sum(axis=1)
        reach = ((abs(rows) ** 2).sum(axis=1) + abs(squares)) / 2
        node = reach.argmax()
        phase = np.exp(0.5j * np.angle(squares[node])) if rows[node].imag.any() else 1.0
        turned = (rows[node] / phase).real
        own = complex(np.sqrt(reach[node]) * phase * np.sign(turned[abs(turned).argmax()]))
    return max(comm.allgather(own), key=abs)
