"""BoomerAMG as a PETSc shell preconditioner, through hypre's IJ interface.

It stands in for ``PCHYPRE``: it starts from PETSc's defaults, which are not hypre's, and reads the
same ``-pc_hypre_boomeramg_*`` options.
"""

import ctypes
from collections.abc import Callable
from ctypes import byref, c_double, c_int, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._errors import InputError, StokesGenError

_PARCSR = 5555
_COARSENINGS = {
    "CLJP": 0,
    "Ruge-Stueben": 1,
    "modifiedRuge-Stueben": 3,
    "Falgout": 6,
    "PMIS": 8,
    "HMIS": 10,
}
_INTERPOLATIONS = {
    "classical": 0,
    "direct": 3,
    "multipass": 4,
    "ext+i": 6,
    "standard": 8,
    "ext": 14,
}
_RELAXATIONS = {
    "Jacobi": 0,
    "SOR/Jacobi": 3,
    "backward-SOR/Jacobi": 4,
    "symmetric-SOR/Jacobi": 6,
    "l1scaled-SOR/Jacobi": 8,
    "Gaussian-elimination": 9,
    "l1-Gauss-Seidel": 13,
    "backward-l1-Gauss-Seidel": 14,
    "Chebyshev": 16,
    "l1scaled-Jacobi": 18,
}


def _named(codes: dict[str, int]) -> Callable[[str], int]:
    return lambda name: {key.lower(): code for key, code in codes.items()}[name.lower()]


def _real(text: str) -> c_double:
    return c_double(float(text))


def _order(no_cf: str) -> int:
    return int(no_cf.lower() in ("0", "false", "no", "off"))


# PETSc's option: hypre's setter, how to read the value, PETSc's default, and the setter's further
# arguments. The order counts: relax_type_all comes before what refines it.
_OPTIONS: dict[str, tuple[Any, ...]] = {
    "cycle_type": ("CycleType", _named({"V": 1, "W": 2}), "V"),
    "max_levels": ("MaxLevels", int, "25"),
    "max_iter": ("MaxIter", int, "1"),
    "tol": ("Tol", _real, "0"),
    "strong_threshold": ("StrongThreshold", _real, "0.25"),
    "max_row_sum": ("MaxRowSum", _real, "0.9"),
    "coarsen_type": ("CoarsenType", _named(_COARSENINGS), "Falgout"),
    "interp_type": ("InterpType", _named(_INTERPOLATIONS), "classical"),
    "truncfactor": ("TruncFactor", _real, "0"),
    "P_max": ("PMaxElmts", int, "0"),
    "numfunctions": ("NumFunctions", int, None),  # by default the matrix's block size
    "agg_nl": ("AggNumLevels", int, "0"),
    "grid_sweeps_all": ("NumSweeps", int, "1"),
    "relax_type_all": ("RelaxType", _named(_RELAXATIONS), "symmetric-SOR/Jacobi"),
    "relax_type_down": ("CycleRelaxType", _named(_RELAXATIONS), None, 1),
    "relax_type_up": ("CycleRelaxType", _named(_RELAXATIONS), None, 2),
    "relax_type_coarse": ("CycleRelaxType", _named(_RELAXATIONS), None, 3),
    "no_CF": ("RelaxOrder", _order, "false"),
    "keeptranspose": ("KeepTranspose", lambda text: 1 - _order(text), "false"),
}

LOADED: dict[Path, ctypes.CDLL] = {}


def load(path: Path) -> ctypes.CDLL:
    """Return the library that ``hypre_build`` made, initialised."""
    if path not in LOADED:
        hypre = LOADED[path] = ctypes.CDLL(str(path))
        (hypre.HYPRE_Initialize if hasattr(hypre, "HYPRE_Initialize") else hypre.HYPRE_Init)()
    return LOADED[path]


def version(hypre: ctypes.CDLL) -> str:
    """Return the library's version, such as "2.26.0"."""
    parts = [c_int() for _ in range(3)]
    hypre.HYPRE_VersionNumber(*map(byref, parts), None)
    return ".".join(str(part.value) for part in parts)


def _pointer(array: np.ndarray) -> c_void_p:
    return c_void_p(array.ctypes.data)


class BoomerAMG:
    """The context of a PETSc PC of type "python". PETSc calls its methods, all collectively."""

    def __init__(self, hypre: ctypes.CDLL) -> None:
        self._hypre = hypre
        self._settings = {name: row[2] for name, row in _OPTIONS.items() if row[2] is not None}
        self._owned: list[tuple[str, c_void_p]] = []

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(f"{pc.getOptionsPrefix() or ''}pc_hypre_boomeramg_")
        for name in filter(options.hasName, _OPTIONS):
            text = self._settings[name] = options.getString(name, "")
            try:
                _OPTIONS[name][1](text)
            except (KeyError, ValueError):
                raise InputError(f"-{options.prefix}{name} cannot be {text!r}") from None

    def setUp(self, pc: PETSc.PC) -> None:
        self.destroy(pc)
        hypre, matrix = self._hypre, pc.getOperators()[1]
        handle = pc.comm.tompi4py().handle
        comm = c_int(handle) if MPI._sizeof(MPI.Comm) == ctypes.sizeof(c_int) else c_void_p(handle)
        first, end = matrix.getOwnershipRange()
        self._rows, self._zeros = end - first, np.zeros(end - first)

        starts, columns, values = matrix.getValuesCSR()
        counts, rows = np.diff(starts).astype(np.int32), np.arange(first, end, dtype=np.int32)
        columns = columns.astype(np.int32, copy=False)
        # Given the exact sizes, hypre fills its own arrays directly, without a list for each row.
        ghosts_before = np.append(0, np.cumsum((columns < first) | (columns >= end)))
        ghosts = np.diff(ghosts_before[starts]).astype(np.int32)
        owned = counts - ghosts
        A = self._create("IJMatrix", comm, first, end - 1, first, end - 1)
        hypre.HYPRE_IJMatrixSetDiagOffdSizes(A, _pointer(owned), _pointer(ghosts))
        hypre.HYPRE_IJMatrixInitialize(A)
        hypre.HYPRE_IJMatrixSetValues(
            A, self._rows, *map(_pointer, (counts, rows, columns, values))
        )
        self._b, self._x = (self._create("IJVector", comm, first, end - 1) for _ in range(2))
        hypre.HYPRE_IJVectorInitialize(self._b)
        hypre.HYPRE_IJVectorInitialize(self._x)
        self._operands = [self._assemble("IJMatrix", A)]
        self._operands += [self._assemble("IJVector", each) for each in (self._b, self._x)]

        self._solver = self._create("BoomerAMG")
        hypre.HYPRE_BoomerAMGSetNumFunctions(self._solver, matrix.getBlockSize())
        for name, (setter, read, _, *more) in _OPTIONS.items():
            if name in self._settings:
                value = read(self._settings[name])
                getattr(hypre, f"HYPRE_BoomerAMGSet{setter}")(self._solver, value, *more)
        hypre.HYPRE_BoomerAMGSetup(self._solver, *self._operands)
        code = pc.comm.tompi4py().allreduce(hypre.HYPRE_GetError(), MPI.BOR)
        hypre.HYPRE_ClearAllErrors()
        if code:
            raise StokesGenError(
                f"BoomerAMG's set-up failed with hypre's error {code}; check the options that "
                f"start with -{pc.getOptionsPrefix()}, or use amg=gamg"
            )

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        hypre = self._hypre
        hypre.HYPRE_IJVectorSetValues(self._b, self._rows, None, _pointer(r.array_r))
        hypre.HYPRE_IJVectorSetValues(self._x, self._rows, None, _pointer(self._zeros))
        if hypre.HYPRE_BoomerAMGSolve(self._solver, *self._operands):
            hypre.HYPRE_ClearAllErrors()  # "not converged" is for the Krylov method to judge
        hypre.HYPRE_IJVectorGetValues(self._x, self._rows, None, _pointer(z.array_w))

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"  BoomerAMG of hypre {version(self._hypre)}\n")
            for name, value in self._settings.items():
                viewer.printfASCII(f"    {name} {value}\n")

    def destroy(self, pc: PETSc.PC) -> None:
        while self._owned:
            kind, handle = self._owned.pop()
            getattr(self._hypre, f"HYPRE_{kind}Destroy")(handle)

    def _create(self, kind: str, *arguments: Any) -> c_void_p:
        handle = c_void_p()
        getattr(self._hypre, f"HYPRE_{kind}Create")(*arguments, byref(handle))
        self._owned.append((kind, handle))
        if kind.startswith("IJ"):
            getattr(self._hypre, f"HYPRE_{kind}SetObjectType")(handle, _PARCSR)
        return handle

    def _assemble(self, kind: str, handle: c_void_p) -> c_void_p:
        parcsr = c_void_p()
        getattr(self._hypre, f"HYPRE_{kind}Assemble")(handle)
        getattr(self._hypre, f"HYPRE_{kind}GetObject")(handle, byref(parcsr))
        return parcsr
