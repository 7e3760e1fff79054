"""The blocks of a PETSc KSP: its own work, its operator and its preconditioner."""

from collections.abc import Callable

from petsc4py import PETSc

from stokes_gen._solver import profile
from stokes_gen._solver.petsc.shells import Shell

_INSEPARABLE = ("richardson", "hpddm", "fetidp"), ("eisenstat", "deflation", "bddc", "hpddm")
"""The types of KSP and of PC that do more with their parts than apply them. Each is one block."""


class _StandIn(Shell):
    """Applies a matrix or a PC, as a block."""

    def __init__(self, name: str, original: PETSc.Mat | PETSc.PC) -> None:
        is_matrix = isinstance(original, PETSc.Mat)
        action = profile.timed(name, original.mult if is_matrix else original.apply)
        super().__init__(action, name, [original], original.comm.size)
        others = ("applyTranspose", "applySymmetricLeft", "applySymmetricRight")
        for method in ("multTranspose",) if is_matrix else others:
            call = profile.timed(name, getattr(original, method))
            setattr(self, method, lambda owner, x, y, call=call: call(x, y))

    def apply(self, owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._action(x, y)
        owner.setFailedReason(self._inner[0].getFailedReason())

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        self._inner[0].view(viewer)


def time_solves(
    ksp: PETSc.KSP, name: str, after: Callable[[PETSc.KSP], None] = lambda ksp: None
) -> None:
    """Count each solve of a KSP as a call of a block, whoever asks for it, and then call back."""

    def finish(ksp: PETSc.KSP, *vectors: PETSc.Vec) -> None:
        after(ksp)
        profile.leave()

    ksp.setPreSolve(lambda *_: profile.enter(name))
    ksp.setPostSolve(finish)


def time_parts(ksp: PETSc.KSP, operator: str, preconditioner: str) -> None:
    """Set a KSP up, and make blocks of its products and of its preconditioner. Collective.

    Call it after the last option has been read. The PC has then been built from the true matrices,
    so that the stand-ins change no number. A ``Shell`` is left to mark its own function.
    """
    ksp.setUp()
    ksp.setUpOnBlocks()
    pc, (A, P) = ksp.pc, ksp.getOperators()
    scaled = PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_diagonal_scale")
    if scaled or ksp.getType() in _INSEPARABLE[0] or pc.getType() in _INSEPARABLE[1]:
        return
    ours = pc.getType() == "python" and isinstance(pc.getPythonContext(), Shell)
    if not ours:
        ksp.setPC(PETSc.PC().createPython(_StandIn(preconditioner, pc), comm=ksp.comm))
    product = PETSc.Mat().createPython(A.sizes, _StandIn(operator, A), comm=ksp.comm)
    product.setUp()
    if null_space := A.getNullSpace():
        product.setNullSpace(null_space)
    if null_space := A.getTransposeNullSpace():
        product.setTransposeNullSpace(null_space)
    ksp.setOperators(product, P)
    ksp.setUp()
