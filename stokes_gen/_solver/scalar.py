"""A cheap inverse of a scalar's matrix of convection and diffusion, from PETSc's parts."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._operator.assembly.node_matrix import NodeMatrix
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.forms.form import Form
from stokes_gen._operator.forms.point import Field
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.scalar import capacity_key
from stokes_gen._operator.ties import Ties
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.fast.lagrange import interpolation, vertex_rows
from stokes_gen._solver.fast.sparse import Distributed, localize, row_numbers, with_ghosts
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.petsc.options import lent_options

_FACTORISED = {2: 20_000, 3: 1500}
"""By dimension, the most vertices for which a factorisation of the coarse level is cheaper."""

_LOCAL, _FEW = 30, 0.1
"""A step needs no coarse level while the diagonal is at most this many times its mass term's, on
all but this share of the nodes."""

_TRACE = 1e-4
"""The given nodes keep this share of their interpolation, so that no coarse row is empty."""


def _incomplete(prefix: str, fill: int, ranks: int) -> dict[str, str | int]:
    return {
        f"{prefix}pc_type": "asm" if ranks > 1 else "bjacobi",  # which does not copy the matrix
        f"{prefix}sub_pc_factor_levels": fill,
        f"{prefix}sub_pc_factor_mat_ordering_type": "rcm",
        f"{prefix}sub_pc_factor_shift_type": "nonzero",
    }


def _smoother(prefix: str, fill: int, ranks: int) -> dict[str, str | int]:
    steps: dict[str, str | int] = {f"{prefix}ksp_type": "richardson", f"{prefix}ksp_max_it": 1}
    return {**steps, **_incomplete(prefix, fill, ranks)}


class ScalarInverse:
    """Incomplete factors, around a correction in P1 unless the step is short. All is collective.

    Args:
        free: Whether the scalar is unknown at each owned node.
        ties: The scalar's, if there are solids.

    Attributes:
        exact: Whether the next ``renew`` factorises the whole matrix.
        notices: What its factorisations have had to say.
    """

    def __init__(
        self,
        system: StokesSystem,
        rows: Rows,
        field: Field,
        free: NDArray[np.bool_],
        exact: bool,
        ties: Ties | None = None,
    ) -> None:
        self._system, self._ties, self.exact = system, ties, exact
        self._fixed = ~free | ties.led if ties else ~free
        self._nodes, self._field = NodeMatrix(system, rows, field, free, ties), field
        self._matrix = self._nodes.matrix
        self._x, self._b = self._matrix.createVecs()
        self._kinds: dict[str, PETSc.PC] = {}
        self.notices: list[str] = []
        self._factorisation = Factorisation(system.comm, "a scalar's matrix", self.notices)

    def renew(self, form: Form, data: Data, rate: float) -> None:
        """Build it for a derivative, whose mass term has the given factor."""
        system, kind = self._system, "exact"
        free_dropped(system.mesh)
        self._nodes.assemble(form, data)
        if not self.exact:
            mass = rate * data[capacity_key(self._field)] * system.sizes.u_volumes
            stiff = self._matrix.getDiagonal().array > _LOCAL * mass
            many = system.comm.allreduce(stiff.sum()) > _FEW * self._x.size
            kind = "two levels" if many else "one"
        if kind in self._kinds:
            self._inverse = self._kinds[kind]
            self._inverse.setReusePreconditioner(False)
            self._factorisation.set_up(self._inverse)
        else:
            self._inverse = self._kinds[kind] = self._create(kind)

    def apply(self, r: Vector) -> Vector:
        """Return roughly the solution, for a right side that is zero at the given nodes."""
        self._b.array[:] = self._ties.gather(r) if self._ties else r
        self._inverse.apply(self._b, self._x)
        x = np.where(self._fixed, 0, self._x.array_r)
        return self._ties.spread(x) if self._ties else x

    def _tied(self, P: Distributed, ties: Ties) -> Distributed:
        """Return an interpolation from P1 that takes each tied vertex's value from its leader."""
        vertices, labels = vertex_rows(P), np.zeros(self._fixed.size)
        labels[vertices] = P.halo.labels[: P.halo.owned]
        leaders, rows = with_ghosts(P.halo, ties.spread(labels)[vertices]), P.with_global_columns()
        changed = ~ties.led[row_numbers(rows)]
        rows.indices[changed] = leaders[P.rows.indices[changed]]
        return localize(self._system.comm, rows, P.halo.owned)

    def _create(self, kind: str) -> PETSc.PC:
        system, inverse = self._system, PETSc.PC().create(self._system.comm)
        inverse.setOptionsPrefix("scalar_")
        inverse.setOperators(self._matrix)
        fill, ranks = 3 - system.cell_dim, system.comm.size
        factorise = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        settings = dict(factorise) if kind == "exact" else _incomplete("", fill, ranks)
        if kind == "two levels":
            linear = system.layout.linear_space()
            P = interpolation(linear, system.layout.halo_of(linear), system.V)
            P = self._tied(P, self._ties) if self._ties else P
            P.rows.data *= np.where(self._fixed, _TRACE, 1)[row_numbers(P.rows)]
            inverse.setType("mg")
            inverse.setMGLevels(2)
            inverse.setMGInterpolation(1, P.to_petsc())
            coarse = {"pc_type": "redundant", "redundant_pc_factor_shift_type": "nonzero"}
            if P.halo.total > _FACTORISED[system.cell_dim]:
                coarse = {"pc_type": "gamg", "pc_gamg_eigenvalues": "0.1,2.0"}
                coarse |= _smoother("mg_levels_", 1, ranks)  # type: ignore[arg-type]
            settings = {"pc_mg_galerkin": "both", **_smoother("mg_levels_", fill, ranks)}
            settings |= {f"mg_coarse_{key}": value for key, value in coarse.items()}
        with lent_options(settings, "scalar_"):
            inverse.setFromOptions()
            self._factorisation.set_up(inverse)
        return inverse
