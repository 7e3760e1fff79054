"""One factorisation for the flow and a scalar that acts on it too strongly to be solved apart."""

import numpy as np
from petsc4py import PETSc

from stokes_gen._operator.form_matrix import FormMatrix, leak_entries
from stokes_gen._operator.forms.point import FLOW
from stokes_gen._operator.forms.term import NodalTerm
from stokes_gen._operator.jacobian import Jacobian
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.direct import anchor
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.petsc.options import lent_options
from stokes_gen._solver.profile import block

_MUMPS = {
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_7": 6,
    "mat_mumps_icntl_8": 7,
    "mat_mumps_cntl_1": 1e-4,
}
"""The analysis serves many matrices, so it must not read the first one's values: each is scaled on
its own. An iteration follows, so small pivots do less harm than delaying them."""


class JointFactors:
    """LU of a Jacobian's block for the velocity, the pressure and the last scalar. Collective.

    The parts of low rank and the buoyancy are left to the iteration around it.

    Attributes:
        notices: What the factorisation has had to say.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        self._jacobian, self._system, unknowns = jacobian, jacobian.system, jacobian.unknowns
        self._fields, free = (*FLOW, unknowns.scalar_fields[-1]), unknowns.free_scalars[-1]
        self._entries = FormMatrix(self._system, jacobian.rows.assembler, (self._fields[-1], free))
        self._rows = np.r_[unknowns.flow, unknowns.size - free.size : unknowns.size]
        self.notices: list[str] = []
        self._factorisation = Factorisation(self._system.comm, "the system", self.notices)
        self._matrix: PETSc.Mat = None

    def renew(self) -> None:
        """Assemble and factorise the present Jacobian."""
        jacobian, at, rows = self._jacobian, self._jacobian.at, self._jacobian.rows
        form = jacobian.block(self._fields)
        more = [
            each
            for face in rows.face_forms(form)
            for each in face.entries(at.data, lambda _, f: rows.assembler.packed(f, at.data))
        ]
        nodal = (t.derivative(at.data, at.picard) for t in at.terms if isinstance(t, NodalTerm))
        more += [each.entries() for each in nodal if each]
        matrix = self._entries.assemble(form, at.data, [*more, *leak_entries(self._system)])
        anchor(matrix, jacobian.flow)
        if matrix is not self._matrix:
            free_dropped(self._system.mesh)
            self._matrix, self._factors = matrix, PETSc.PC().create(matrix.comm)
            self._factors.setOptionsPrefix("direct_")
            self._factors.setOperators(matrix)
            self._factors.setType("lu")
            self._factors.setFactorSolverType("mumps")
            self._b, self._x = matrix.createVecs()
        with lent_options(_MUMPS, "direct_"):
            self._factors.setFromOptions()
            self._factorisation.set_up(self._factors)

    @block("back_substitution")
    def solve(self, r: Vector, z: Vector) -> None:
        """Write the answer to some free rows, or that of the transpose, into its part of z."""
        self._b.array[:] = self._system.free_rows(r[self._rows])
        factors = self._factors
        (factors.applyTranspose if self._jacobian.at.transposed else factors.apply)(
            self._b, self._x
        )
        z[self._rows] = self._x.array_r
