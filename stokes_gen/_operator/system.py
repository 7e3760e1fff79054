"""The discrete generalized Stokes system, which every method solves."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import DTypeLike
from ufl.core.expr import Expr

from stokes_gen._common.ranks import total
from stokes_gen._operator import terms
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.constraints import Constraints, Slip
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.kernels.library import Steps, give_back, run, zeros
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.matrix_free.moments import Diagonals
from stokes_gen._operator.matrix_free.operator import Operator, Terms
from stokes_gen._operator.points import Points
from stokes_gen._operator.sizes import Sizes
from stokes_gen._operator.spaces import Indices, Reals, Vector, assemble_owned, touched
from stokes_gen._operator.terms.leak import leak_matrix
from stokes_gen._operator.terms.mass import Mass, mass_form
from stokes_gen._operator.terms.outflow import outflow_blocks
from stokes_gen._operator.terms.viscous import Stress, Viscous


class StokesSystem:
    """K x = b, with K = [[A, −Bᵀ], [B, 0]] and A a sum of terms: M_V/τ + μE, and any others.

    A vector of the system holds this rank's owned velocities, then its owned pressures, each in
    DOLFINx's order and without ghosts. All methods are collective.

    Args:
        V: The velocity space, vector P2 or P3.
        Q: The pressure space, one degree lower.
        bcs: The velocity's Dirichlet conditions.
        coefficients: Their keys choose the terms. ``Method.update`` changes their values, but
            not which fields they have.
        stress: "gradient" puts L_V in the place of E, so that μ ∂u/∂n − p n = 0 is natural.
        outflow: Where the term of ``terms.outflow`` gives the symmetric form that condition.
        slip: The nodes with u·n = 0.

    Attributes:
        symmetric: Whether A is.
        windy: Whether it is an ``OseenSystem``.
    """

    windy = False

    def __init__(
        self,
        V: fem.FunctionSpace,
        Q: fem.FunctionSpace,
        bcs: Sequence[fem.DirichletBC],
        coefficients: Coefficients,
        *,
        stress: Stress = "symmetric",
        outflow: Face | None = None,
        slip: Slip | None = None,
    ) -> None:
        self.V, self.Q, self.coefficients, self.outflow = V, Q, coefficients, outflow
        self.viscous, self.symmetric = Viscous(stress), outflow is None
        others = [term for term in terms.OPTIONAL if term.key in coefficients]
        self.terms: Terms = (Mass(), self.viscous, *others)
        self.mesh = V.mesh
        self.comm: MPI.Intracomm = V.mesh.comm
        self.dim: int = V.mesh.geometry.dim
        self.degree: int = V.ufl_element().degree
        self.constraints = Constraints(V, bcs, slip)
        self.leak = leak_matrix(V, Q, self.constraints.slip)
        self.n_u: int = V.dofmap.index_map.size_local * self.dim
        self.n_p: int = Q.dofmap.index_map.size_local
        self.size = self.n_u + self.n_p
        self.dofs: int = V.dofmap.index_map.size_global * self.dim + Q.dofmap.index_map.size_global
        # Exact on straight cells, and for B on curved ones. Kernels and matrices share the rule.
        curvature = V.mesh.ufl_domain().ufl_coordinate_element().degree - 1
        self.quadrature_degree: int = 2 * self.degree + (self.dim - 1) * curvature
        self.dx = ufl.dx(V.mesh, degree=self.quadrature_degree)
        self._operators: dict[np.dtype, Operator] = {}
        self._products: dict[str, Steps] = {}
        self._neutral = np.zeros(1)

    def form(self, u: Expr, v: Expr, decoupled: float | None = None) -> ufl.Form:
        """Return the sum of the terms, on the velocity's space or on a coarser one.

        Args:
            decoupled: The κ of ``Term.decoupled``, if that stand-in is wanted.
        """
        degree, integrals = u.ufl_element().degree, []
        curved, fields = self.quadrature_degree > 2 * self.degree, self.coefficients.fields
        for term in self.terms:  # On straight cells, each gets the shortest exact rule.
            exact = ufl.dx(self.mesh, degree=max(2 * (degree - term.derivatives), 2))
            weight = fem.Constant(self.mesh, float(term.weight(self.coefficients)))
            integrand = term.decoupled(u, v, decoupled) if decoupled else term.integrand(u, v)
            if fields and term is self.viscous and degree == 1:  # Its gradients are constant.
                integrand *= self.points.cell_function(self.points.means(fields.viscosity))
            elif fields and term is self.viscous:
                integrand, exact = self.points.function(fields.viscosity) * integrand, self.dx
            integrals.append(weight * integrand * (self.dx if curved and degree > 1 else exact))
        if fields and fields.resistance is not None:
            integrals.append(self.points.function(fields.resistance) * mass_form(u, v) * self.dx)
        return sum(integrals)

    def update(self, coefficients: Coefficients) -> None:
        """Change the coefficients, also in the operators that exist. A method calls this."""
        self.coefficients = coefficients
        for operator in self._operators.values():
            operator.weigh(coefficients)

    @cached_property
    def layout(self) -> Layout:
        """The kernels' numbering of this system."""
        late = np.zeros(0, np.int32)
        if any(term.kernel for term in self.terms):
            late = self.V.dofmap.list.ravel()
        elif self.outflow:
            late = self.outflow.cell_nodes.ravel()
        late = np.append(late, self.leak.col // self.dim)
        return Layout(self.V, self.Q, self.quadrature_degree, late)

    @cached_property
    def points(self) -> Points:
        """Where fields of coefficients live."""
        return Points(self.layout, self.quadrature_degree)

    @cached_property
    def diagonals(self) -> Diagonals:
        """What gives diag A."""
        return Diagonals(self.layout, self.terms)

    def outflow_blocks(self) -> Reals:
        """Return the outflow's term on each of its facets."""
        assert self.outflow
        mu, fields = self.coefficients.mu, self.coefficients.fields
        return outflow_blocks(self.outflow, mu * (fields.outflow if fields else 1.0))

    def cell_coefficients(self) -> tuple[Vector, Vector]:
        """Return each owned cell's mean of the viscosity over μ, and of the resistance."""
        fields, none = self.coefficients.fields, np.zeros(self.sizes.volumes.size)
        if fields is None:
            return none + 1, none
        resistance = none if fields.resistance is None else self.points.means(fields.resistance)
        return self.points.means(fields.viscosity), resistance

    @cached_property
    def sizes(self) -> Sizes:
        """The mesh's metric."""
        return Sizes(self)

    def operator(self, dtype: DTypeLike = np.float64) -> Operator:
        """Return the matrix-free K in one precision."""
        key, slip = np.dtype(dtype), self.constraints.slip
        if key not in self._operators:
            self._operators[key] = Operator(
                self.layout, key, self.terms, slip, self.leak, self.outflow, self.coefficients
            )
        return self._operators[key]

    @cached_property
    def _operands(self) -> tuple[Vector, Vector]:
        return zeros(self.layout.size, np.float64), zeros(self.layout.size, np.float64)

    def _run(self, name: str, x: Vector) -> Vector:
        """Add a product to the operator's ``y``, and return that."""
        operator, (packed, w) = self.operator(), self._operands
        halo, width = self.layout.u_halo, self.layout.width

        def sweep(kernel: str, degree: int, wind: Vector) -> Steps:
            steps = halo.forward(packed, width) + ([] if wind is packed else halo.forward(w, width))
            return steps + operator.sweep(kernel, degree, self._neutral, packed, wind)

        def convect(wind: Vector) -> Steps:
            return sweep("convection", 3 * self.degree - 1, wind) + halo.reverse(operator.y, width)

        if name not in self._products:
            self._products[name] = {
                "K": lambda: operator.product("K", packed),
                "-B^T": lambda: operator.product("-B^T", packed),
                "M": lambda: operator.mass(packed),
                "N(w)": lambda: convect(w),
                "N(u)": lambda: convect(packed),
                "div^2": lambda: sweep("divergence_squared", 2 * self.degree - 2, packed),
            }[name]()
        self.layout.pack(x, packed)
        run(self._products[name])
        return operator.y

    def _multiply(self, name: str, x: Vector) -> Vector:
        y = self._run(name, x)
        product = self.layout.unpack(y, np.empty(x.size))
        if not give_back(y):
            y.fill(0)
        give_back(self._operands[0])
        return product

    def apply(self, x: Vector) -> Vector:
        """Return K x on all rows, the constrained ones too: there it is the reaction."""
        return self._multiply("K", x)

    def mass(self, u: Vector) -> Vector:
        """Return M_V u for owned velocities."""
        return self._multiply("M", u)

    def convection(self, w: Vector, u: Vector, neutral: float = 0) -> Vector:
        """Return N(w) u = ∫ (w·∇u + neutral ½(div u)w)·v. With 1, N(u)u does no work."""
        self._neutral[0] = neutral
        if w is u:
            return self._multiply("N(u)", u)
        self.layout.pack(w, self._operands[1])
        return self._multiply("N(w)", u)

    def gradient(self, p: Vector) -> Vector:
        """Return Bᵀp for owned pressures."""
        return self._multiply("-B^T", np.concatenate([np.zeros(self.n_u), -p]))[: self.n_u]

    def divergence(self, u: Vector) -> Vector:
        """Return B u for owned velocities."""
        return self.apply(np.concatenate([u, np.zeros(self.n_p)]))[self.n_u :]

    def divergence_squared(self, u: Vector) -> float:
        """Return this rank's part of ∫ (div u)² for owned velocities."""
        rows = self._run("div^2", u)[self.layout.offset :]
        integral, rows[:] = float(rows.sum()), 0
        return integral

    def split(self, x: Vector) -> tuple[Vector, Vector]:
        """Return views of a vector's velocities and pressures."""
        return x[: self.n_u], x[self.n_u :]

    def norm(self, x: Vector) -> float:
        """Return the Euclidean norm over all ranks."""
        return float(np.sqrt(self.comm.allreduce(x @ x)))

    def residual(self, b: Vector, x: Vector) -> Vector:
        """Return Π(b − K x), the residual of the free rows."""
        r = self.apply(x)
        np.subtract(b, r, out=r)
        self.constraints.project(r)
        return r

    @cached_property
    def pressure_weights(self) -> Vector:
        """The integrals of the owned pressure basis functions."""
        return assemble_owned(compile_form(ufl.TestFunction(self.Q) * self.dx))

    @cached_property
    def volume(self) -> float:
        """The measure of the domain."""
        return float(self.comm.allreduce(self.pressure_weights.sum()))

    @cached_property
    def boundary_normals(self) -> tuple[Indices, Reals]:
        """The owned nodes on the boundary, and the rows of ``normals`` there."""
        rows = self.gradient(np.ones(self.n_p)).reshape(-1, self.dim)
        closures = np.array(self.V.element.basix_element.entity_closure_dofs[self.dim - 1])
        cells, sides = cells_and_sides(self.mesh).T
        on = touched(self.V, self.V.dofmap.list[cells[:, None], closures[sides]])[: len(rows)]
        return np.flatnonzero(on).astype(np.int32), rows[on]

    @property
    def normals(self) -> Vector:
        """Bᵀ1, which is ∫ v·n over the boundary: its product with a velocity is the net outflow."""
        (nodes, rows), whole = self.boundary_normals, np.zeros(self.n_u)
        whole.reshape(-1, self.dim)[nodes] = rows
        return whole

    @cached_property
    def floating(self) -> bool:
        """Whether nothing can flow out, so that the pressure is known only up to a constant."""
        self.constraints.project(free := self.normals)
        return self.norm(free) <= 1e-8 * self.norm(self.boundary_normals[1].ravel())

    def remove_net_flux(self, G: Vector) -> float:
        """Make divergence rows sum to zero if the pressure floats, and return what they summed to.

        An enclosed domain has no solution otherwise. The sum is taken evenly from the volume.
        """
        if not self.floating:
            return 0.0
        net = float(total(self.comm, G.sum())[0])
        G -= net / self.volume * self.pressure_weights
        return net

    def remove_mean(self, p: Vector) -> None:
        """Shift owned pressures in place so that their integral is zero."""
        p -= self.comm.allreduce(self.pressure_weights @ p) / self.volume
