"""Solves with the complex Jacobian of a swirling flow's disturbances, which have a wavenumber.

PETSc is built for real numbers, so R + iI becomes [[R, −I], [I, R]], and a vector holds its real
part and then its imaginary part. As for a real Jacobian, flexible GMRES is preconditioned by block
Gauss–Seidel, here with the factors of the flow's block and of each scalar's.
"""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest

import numpy as np
from petsc4py import PETSc

from stokes_gen._operator.assembly.node_matrix import NodeMatrix
from stokes_gen._operator.jacobian import Jacobian
from stokes_gen._operator.oseen_matrix import imaginary_matrix, oseen_matrix
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.terms.contact import conductance_key
from stokes_gen._operator.ties import Ties
from stokes_gen._solver import fgmres
from stokes_gen._solver.direct import anchor
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.outcome import Outcome
from stokes_gen._solver.petsc.garbage import free_dropped

_CYCLE = 40
"""The first length of a Krylov cycle."""

type Product = Callable[[Vector], Vector]


def complex_product(real: Product, imaginary: Product, x: Vector) -> Vector:
    """Return that of an operator, given those of its two parts with real vectors."""
    a, b = np.split(x, 2)
    return np.concatenate([real(a) - imaginary(b), imaginary(a) + real(b)])


class ComplexSolver:
    """All methods are collective.

    Args:
        notices: The list that gains what the factorisations have to say.
    """

    def __init__(self, jacobian: Jacobian, max_iterations: int, notices: list[str]) -> None:
        self._jacobian, self._max_iterations, system = jacobian, max_iterations, jacobian.system
        self._factorisation = Factorisation(system.comm, "the disturbances' equations", notices)
        self._inverses: list[Callable[[Reals], Reals]] = []
        parts = system.operator().kernels, 2 * jacobian.unknowns.size, self._precondition
        self._fgmres, self._weights = fgmres.of_functions(system.comm, *parts, self.apply, _CYCLE)

    def renew(self) -> None:
        """Factorise the blocks of the Jacobian as it now is."""
        jacobian, unknowns, self._inverses = self._jacobian, self._jacobian.unknowns, []
        free_dropped(jacobian.system.mesh)
        anchor(real_part := oseen_matrix(jacobian.flow), jacobian.flow)
        self._add_inverse(real_part, imaginary_matrix(jacobian.flow))
        scalars = zip_longest(unknowns.scalar_fields, unknowns.free_scalars, unknowns.ties)
        for field, free, ties in scalars:
            real, imaginary = (
                NodeMatrix(jacobian.system, jacobian.rows, field, free, ties) for _ in "ri"
            )
            form, at = jacobian.own_block(field), jacobian.at
            real.assemble(form, at.data)
            data = at.with_data({conductance_key(field): None}).data
            imaginary.assemble(form.imaginary, data, regular=False)
            self._add_inverse(real.matrix, imaginary.matrix, ties)

    def apply(self, x: Vector) -> Vector:
        """Return J x."""
        return complex_product(self._jacobian.apply, self._jacobian.imaginary, x)

    def mass(self, x: Vector) -> Vector:
        """Return M x."""
        return complex_product(self._jacobian.mass, partial(self._jacobian.imaginary, mass=True), x)

    def solve(
        self, r: Vector, weights: Callable[[], Vector], reduction: float
    ) -> tuple[Vector, Outcome]:
        """Return about J⁻¹r, given what returns the rows' weights in the norm."""
        solver = self._fgmres
        self._weights[:], solver.b[: r.size] = weights() ** 2, r
        outcome = solver.solve(reduction, self._max_iterations, False)
        return solver.x[: r.size].copy(), outcome

    def _add_inverse(self, real: PETSc.Mat, imaginary: PETSc.Mat, ties: Ties | None = None) -> None:
        blocks = [[real, -imaginary], [imaginary, real]]
        matrix = PETSc.Mat().createNest(blocks, comm=real.comm).convert("aij")
        factors = PETSc.PC().create(real.comm)
        factors.setOptionsPrefix("direct_")
        factors.setOperators(matrix)
        factors.setType("lu")
        factors.setFactorSolverType("mumps")
        factors.setFromOptions()
        self._factorisation.set_up(factors)
        right, solution = matrix.createVecs()

        def inverse(r: Reals) -> Reals:
            right.array[:] = np.ravel([*map(ties.gather, r)] if ties else r)
            factors.apply(right, solution)
            parts = solution.array_r.reshape(r.shape)
            return np.asarray([*map(ties.spread, parts)] if ties else parts)

        self._inverses.append(inverse)

    def _precondition(self, v: Vector) -> Vector:
        jacobian, unknowns = self._jacobian, self._jacobian.unknowns
        (of_flow, *of_scalars), r, z = self._inverses, v.reshape(2, -1), np.zeros((2, v.size // 2))
        z[:, unknowns.flow] = of_flow(r[:, unknowns.flow])
        if of_scalars:
            r = r - [jacobian.carried(each) for each in z]
        for k, inverse in enumerate(of_scalars):
            found = inverse(np.array([unknowns.scalar_rows(each)[k] for each in r]))
            for part, row in zip(z, found, strict=True):
                unknowns.scalar_rows(part)[k] = row
        return np.concatenate([unknowns.free(each) for each in z])
