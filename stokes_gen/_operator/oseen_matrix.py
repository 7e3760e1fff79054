"""An Oseen operator as one PETSc matrix, for a factorisation."""

from petsc4py import PETSc

from stokes_gen._operator.form_matrix import FormMatrix, leak_entries
from stokes_gen._operator.oseen import OseenOperator


def oseen_matrix(operator: OseenOperator) -> PETSc.Mat:
    """Assemble it as a ``FormMatrix``, without the parts of low rank. Collective."""
    more = [*operator.boundary_entries, *leak_entries(operator.system)]
    return _entries(operator).assemble(operator.form, operator.at.data, more)


def imaginary_matrix(operator: OseenOperator) -> PETSc.Mat:
    """Likewise assemble the imaginary part that a wavenumber gives it, without the faces' terms."""
    more = [each.entries() for each in operator.imaginary_nodal]
    return _entries(operator).assemble(operator.form.imaginary, operator.at.data, more)


def _entries(operator: OseenOperator) -> FormMatrix:
    return FormMatrix(operator.system, operator.assembler(float))
