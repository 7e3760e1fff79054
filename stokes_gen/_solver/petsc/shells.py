"""Python functions as PETSc matrices and preconditioners."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._solver.petsc import garbage

type Action = Callable[[PETSc.Vec, PETSc.Vec], None]
"""``action(x, y)`` overwrites y with the image of x, and leaves x as it is."""


class Shell:
    """The context of a Python matrix or PC."""

    def __init__(self, action: Action, title: str, inner: Sequence[Any], ranks: int) -> None:
        self._action, self._title, self._inner = action, title, inner
        self._heir = garbage.postponed if ranks > 1 else []

    def __del__(self) -> None:
        self._heir.append((self._action, self._inner))

    def apply(self, owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._action(x, y)

    mult = apply

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.pushASCIITab()
            viewer.printfASCII(f"{self._title}\n")
            for ksp in self._inner:
                ksp.view(viewer)
            viewer.popASCIITab()


def shell_matrix(
    sizes: Any,
    comm: MPI.Comm | PETSc.Comm,
    action: Action,
    title: str,
    inner: Sequence[PETSc.KSP] = (),
) -> PETSc.Mat:
    """Return a matrix with PETSc's pair of ``sizes``; ``-ksp_view`` shows its title and solvers."""
    context = Shell(action, title, inner, comm.size)
    matrix = PETSc.Mat().createPython(sizes, context, comm=comm)
    matrix.setUp()
    return matrix


def set_shell(pc: PETSc.PC, action: Action, title: str, inner: Sequence[PETSc.KSP] = ()) -> None:
    """Make a PC apply a function; ``-ksp_view`` shows its title and solvers."""
    pc.setType("python")
    pc.setPythonContext(Shell(action, title, inner, pc.comm.size))


def without_constants(action: Action, like: PETSc.Mat) -> Action:
    """Return ``action`` between two projections that remove the constant vector."""
    constants = PETSc.NullSpace().create(constant=True, comm=like.comm)
    projected = like.createVecRight()

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(projected)
        constants.remove(projected)
        action(projected, y)
        constants.remove(y)

    return apply
