"""A flow's modes as fields, as files, and as the disturbance with which a run in time starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._common.files import writing
from stokes_gen._common.ranks import on_root
from stokes_gen._flow.checkpoint import Checkpoint, write_checkpoint
from stokes_gen._flow.simulation import Simulation
from stokes_gen._flow.stability.disturbance import EIGENVALUE, FOLDER
from stokes_gen._flow.stability.pencil import FlowPencil
from stokes_gen._flow.view import Functions, fill
from stokes_gen._operator.jacobian import Unknowns
from stokes_gen._operator.spaces import Vector
from stokes_gen._results.fields.paraview import write_fields
from stokes_gen._solver.eigen.rightmost import Eigenpair

type Complexes = NDArray[np.complex128]

_STILL = 1e-4
"""A mode is one of the scalars alone if its velocity has only this share of their weight."""

_SAME = 1e-5
"""Two modes are one if their eigenvalues and their fields agree to this share."""


@dataclass(frozen=True)
class Mode:
    """A disturbance that evolves as the real part of (``real`` + i ``imaginary``) exp(λt).

    Its greatest speed is 1. If it moves only scalars, their greatest change is their range.

    Attributes:
        eigenvalue: λ: the growth rate, plus i times the angular frequency.
        real: Its ``u`` and ``p``, and in ``others`` its scalars by their names.
        imaginary: Likewise. It is zero if the mode neither oscillates nor has a wavenumber.
        wavenumber: In an axisymmetric flow, the m of a further factor exp(imθ). It is negative if
            the mode's pattern turns the way of a positive swirl.
    """

    eigenvalue: complex
    real: Functions
    imaginary: Functions
    wavenumber: int = 0


class Shape(NamedTuple):
    """A mode as a vector of some flow's unknowns, scaled as a ``Mode`` is.

    Attributes:
        size: Its share of the flow's own speed, or of a scalar's range if that is more.
    """

    pair: Eigenpair
    wavenumber: int
    size: float
    flow: Simulation
    unknowns: Unknowns


def shapes_of(pencil: FlowPencil, pairs: list[Eigenpair]) -> list[Shape]:
    """Return a pencil's, each once. Collective."""
    flow, unknowns, system, shapes = pencil.flow, pencil.unknowns, pencil.flow.system, []
    weights, seen = pencil.weights[: unknowns.size], list[tuple[complex, Complexes]]()
    for pair in pairs:
        x, wavenumber = pencil.mode(pair.vector)
        # Complex equations have a real eigenvalue twice: for m and for −m, as one field.
        unit = weights * x / system.norm(np.abs(weights * x))
        unit = unit if wavenumber >= 0 else unit.conj()
        twins = (each for value, each in seen if abs(value - pair.value) < _SAME * pencil.rate)
        if any(abs(system.comm.allreduce(np.vdot(each, unit))) > 1 - _SAME for each in twins):
            continue
        seen.append((pair.value, unit))
        scalars = x[unknowns.scalars].reshape(unknowns.free_scalars.shape) / pencil.spans[:, None]
        rows = x[: system.n_u].reshape(-1, system.dim), scalars.reshape(-1, 1)
        speed, change = (_peak(system.comm, each) for each in rows)
        shares = abs(speed) / pencil.drives.scale, abs(change)
        peak = speed if shares[0] > _STILL * shares[1] else change
        scaled = pair._replace(vector=x / peak)
        shapes.append(Shape(scaled, wavenumber, max(shares) / abs(peak), flow, unknowns))
    return shapes


class Modes:
    """A flow's, by falling growth rate. Construction and methods are collective.

    Attributes:
        leading: The real part of the first that has no wavenumber, as large as the flow itself;
            see ``disturbance``.
    """

    def __init__(self, flow: Simulation, shapes: list[Shape]) -> None:
        self._system, self.shapes = flow.system, sorted(shapes, key=lambda e: -e.pair.value.real)
        self.values = [each.pair.value for each in self.shapes]
        self.leading = next((_checkpoint(e) for e in self.shapes if not e.wavenumber), None)

    def __getitem__(self, k: int) -> Mode:
        """Return one in functions of its own."""
        shape = self.shapes[k]
        x = shape.pair.vector
        real, imaginary = _functions(shape, x.real), _functions(shape, x.imag)
        return Mode(shape.pair.value, real, imaginary, shape.wavenumber)

    def write(self, folder: Path, fields: bool) -> None:
        """Write the leading mode for a restart, and perhaps each for ParaView."""
        system, folder = self._system, folder / FOLDER

        def make_folder() -> None:
            with writing(folder):
                folder.mkdir(exist_ok=True)

        on_root(system.comm, make_folder)
        if self.leading:
            write_checkpoint(folder, system.V, system.Q, self.leading)
        for k in range(len(self.values) * fields):
            mode = self[k]
            u, p, others = mode.imaginary
            both = mode.eigenvalue.imag or mode.wavenumber
            more = {"velocity": u, "pressure": p, **others} if both else {}
            more = mode.real.others | {f"{name}_imaginary": each for name, each in more.items()}
            write_fields(folder, mode.real.u, mode.real.p, more, name=f"mode_{k + 1}")


def _checkpoint(shape: Shape) -> Checkpoint:
    flow, unknowns, x = shape.flow, shape.unknowns, shape.pair.vector.real / shape.size
    u, p = flow.system.split(x[unknowns.flow])
    rows = zip(flow.case.scalars, unknowns.scalar_rows(x), strict=True)
    scalars = {f"{name}/level_0": row for name, row in rows}
    numbers = {EIGENVALUE: np.array([shape.pair.value.real, shape.pair.value.imag])}
    if circuits := flow.equations.data.circuits:
        numbers |= circuits.saved([circuits.of_disturbance(x, x[unknowns.outlets])])
    return Checkpoint(0.0, 0, numbers, {"level_0": u}, {"level_0": p}, scalars=scalars)


def _functions(shape: Shape, x: Vector) -> Functions:
    system, shown = shape.flow.system, shape.flow.functions()

    def like(model: fem.Function, space: fem.FunctionSpace, owned: Vector) -> fem.Function:
        function = fem.Function(model.function_space, name=model.name)
        fill(function, space, np.ascontiguousarray(owned))
        return function

    u, p = system.split(x[shape.unknowns.flow])
    rows = zip(shape.flow.case.scalars, shape.unknowns.scalar_rows(x), strict=True)
    scalars = {name: like(shown.others[name], system.V, row) for name, row in rows}
    return Functions(like(shown.u, system.V, u), like(shown.p, system.Q, p), scalars)


def _peak(comm: MPI.Comm, rows: Complexes) -> complex:
    """Return the greatest length that the real part of any row reaches as the phase turns.

    It has the phase at which it is reached, with the sign of the largest component there.
    """
    own = 0j
    if rows.size:
        squares = (rows**2).sum(axis=1)
        reach = ((abs(rows) ** 2).sum(axis=1) + abs(squares)) / 2
        node = reach.argmax()
        phase = np.exp(0.5j * np.angle(squares[node])) if rows[node].imag.any() else 1.0
        turned = (rows[node] / phase).real
        own = complex(np.sqrt(reach[node]) * phase * np.sign(turned[abs(turned).argmax()]))
    return max(comm.allgather(own), key=abs)
