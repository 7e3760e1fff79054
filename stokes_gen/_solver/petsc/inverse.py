"""Inner solvers: a PETSc KSP with a name, which counts its work and its failures."""

from collections.abc import Mapping, Sequence

from petsc4py import PETSc

from stokes_gen._solver.petsc.amg import set_up_boomeramg
from stokes_gen._solver.petsc.options import lent_options
from stokes_gen._solver.petsc.profiled import time_parts, time_solves
from stokes_gen._solver.petsc.shells import Action, set_shell
from stokes_gen._solver.profile import timed

MAX_INNER_ITERATIONS = 5000
_MAX_CYCLES = 1000

# PETSc's own restart of 30 would stall the weaker preconditioners, and its Gram–Schmidt without
# refinement loses orthogonality before 1e-10. Either costs little beside a preconditioner.
_GMRES = {"ksp_gmres_restart": 100, "ksp_gmres_cgs_refinement_type": "refine_ifneeded"}

_REASONS = {
    code: name.lower()
    for name, code in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED")
}

_DIVERGENCE = 1e12
"""A strong preconditioner may raise the residual a long way before it falls."""

_GAMG_THRESHOLD = 0.02
"""GAMG drops weaker links. BoomerAMG's threshold is on another scale, so it is not passed on."""


def failure(ksp: PETSc.KSP) -> str:
    """Return PETSc's name for the reason why the last solve failed, or "" if it did not."""
    code = ksp.getConvergedReason()
    cycles = ksp.getType() == "richardson" and ksp.getNormType() != PETSc.KSP.NormType.NONE
    if cycles and code == PETSc.KSP.ConvergedReason.CONVERGED_ITS:  # at hypre's limit
        return "diverged_max_it"
    return _REASONS.get(code, f"reason {code}") if code < 0 else ""


def configure_krylov(ksp: PETSc.KSP, kind: str, rtol: float, limit: int) -> None:
    """Make a KSP left-preconditioned "cg" or "gmres", unless the user's options say otherwise."""
    ksp.setType(kind)
    ksp.setTolerances(rtol=rtol, atol=0, divtol=_DIVERGENCE, max_it=limit)
    with lent_options(_GMRES if kind == "gmres" else {}, ksp.getOptionsPrefix() or ""):
        ksp.setFromOptions()


class Tally:
    """The work of one inner solver since the last ``reset``.

    Attributes:
        iterations: Its iterations or cycles, over all its solves.
        failures: Why solves stopped short, with how often.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.iterations = 0
        self.failures: dict[str, int] = {}

    def watch(self, ksp: PETSc.KSP, name: str, cycles: int = 1) -> None:
        """Count and time every solve of a KSP, whose iterations are ``cycles`` each."""

        def count(ksp: PETSc.KSP) -> None:
            self.iterations += cycles * ksp.getIterationNumber()
            if reason := failure(ksp):
                self.failures[reason] = self.failures.get(reason, 0) + 1

        time_solves(ksp, name, count)


def watch_split(
    velocity: PETSc.KSP, pressure: PETSc.KSP, tallies: Mapping[str, Tally], outer: PETSc.KSP
) -> None:
    """Make blocks of the two solvers of a fieldsplit, and tally those that iterate. Collective."""
    for ksp, name, product, pc in (
        (velocity, "velocity_krylov", "velocity_product", "velocity_pc"),
        (pressure, "pressure_krylov", "schur_product", "pc"),
    ):
        time_parts(ksp, product, pc)
        if ksp != outer and ksp.getType() != "preonly":
            tallies[name].watch(ksp, name)


def _create(name: str, matrix: PETSc.Mat, approximation: PETSc.Mat | None = None) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(f"{name}_" if name else None)
    ksp.setOperators(matrix, approximation)
    return ksp


def krylov(
    name: str,
    kind: str,
    matrix: PETSc.Mat,
    preconditioner: Action,
    rtol: float,
    inner: Sequence[PETSc.KSP] = (),
) -> PETSc.KSP:
    """Return "cg" or "gmres" on a matrix, with the options prefix ``name_`` if it has a name.

    Its blocks are ``name_product`` and ``name_pc``. Without a name they are those of the system.
    """
    ksp = _create(name, matrix)
    product, pc = (f"{name}_product", f"{name}_pc") if name else ("system_product", "pc")
    set_shell(ksp.pc, timed(pc, preconditioner), "a Python function", inner)
    configure_krylov(ksp, kind, rtol, MAX_INNER_ITERATIONS)
    time_parts(ksp, product, pc)
    return ksp


def multigrid(
    name: str,
    amg: str,
    matrix: PETSc.Mat,
    approximation: PETSc.Mat,
    rtol: float | None,
    threshold: float,
) -> tuple[PETSc.KSP, int]:
    """Return AMG iterated to ``rtol``, or else two V-cycles; and its cycles per iteration.

    Args:
        name: The options prefix, less its underscore.
        amg: "boomeramg", with the paper's settings, or "gamg".
        matrix: What is inverted.
        approximation: What the hierarchy is built from.
        threshold: BoomerAMG's strong threshold.
    """
    ksp = _create(name, matrix, approximation)
    # hypre chains two cycles without the residual that Richardson would compute between them.
    cycles = 2 if rtol is None and amg == "boomeramg" else 1
    ksp.setType("preonly" if cycles == 2 else "richardson")
    if rtol is not None:
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=rtol, atol=0, max_it=_MAX_CYCLES)
        if approximation is not matrix:
            # Unless it is watched, PETSc leaves the loop to hypre, which sees only the latter.
            ksp.setMonitor(lambda *_: None)
    elif cycles == 1:
        ksp.setNormType(PETSc.KSP.NormType.NONE)
        ksp.setTolerances(max_it=2)

    options = PETSc.Options(f"{name}_")
    if amg == "boomeramg" and not options.hasName("pc_type"):
        set_up_boomeramg(
            ksp.pc,
            coarsen_type="Falgout",
            relax_type_all="Chebyshev",
            strong_threshold=threshold,
            max_iter=cycles,
        )
    else:
        ksp.pc.setType("gamg")
    with lent_options({"pc_gamg_threshold": _GAMG_THRESHOLD}, options.prefix):
        ksp.setFromOptions()
        ksp.setUp()
    return ksp, cycles
