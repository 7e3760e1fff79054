"""The fields at equally spaced points of a straight line."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.model import Line
from stokes_gen._flow.measurements.probes import NEAR, locate
from stokes_gen._operator.spaces import Reals
from stokes_gen._operator.system import StokesSystem


class Samples:
    """Construction and ``take`` are collective.

    Raises:
        InputError: If no point lies in the mesh. The message starts with ``key``.
    """

    def __init__(self, system: StokesSystem, line: Line, key: str) -> None:
        self._comm, self._x = system.comm, np.linspace(line.start, line.end, line.points)
        depths, cells, reference = locate(system, self._x)
        everyone = np.array(self._comm.allgather(depths))
        self._inside = everyone.max(axis=0) >= -NEAR
        if not self._inside.any():
            raise InputError(f"{key}: all of this line is outside the mesh")
        self._mine = self._inside & (everyone.argmax(axis=0) == self._comm.rank)
        self._cells, self._reference = cells[self._mine], reference[self._mine]

    def take(self, functions: Mapping[str, fem.Function]) -> dict[str, Reals]:
        """Return the distance, the coordinates and each component, which is NaN outside."""
        columns = {"distance": np.linalg.norm(self._x - self._x[0], axis=1)}
        columns |= dict(zip("xyz", self._x.T, strict=False))
        for name, function in functions.items():
            space, width = function.function_space, function.function_space.dofmap.bs
            values = np.zeros((len(self._x), width))
            if self._cells.size:
                basis = space.element.basix_element.tabulate(0, self._reference)[0, :, :, 0]
                nodal = function.x.array.reshape(-1, width)[space.dofmap.list[self._cells]]
                values[self._mine] = np.einsum("pn,pni->pi", basis, nodal)
            values = np.where(self._inside[:, None], self._comm.allreduce(values), np.nan)
            names = [f"{name}_{axis}" for axis in "xyz"] if width > 1 else [name]
            columns |= dict(zip(names, values.T, strict=False))
        return columns
