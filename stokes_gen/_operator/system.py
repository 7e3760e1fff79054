"""The discrete generalized Stokes system, which every method solves."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray
from ufl.core.expr import Expr

from stokes_gen._common.ranks import total
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.constraints import Constraints, Slip
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.geometry import geometry_of
from stokes_gen._operator.kernels.library import Steps, give_back, run, zeros
from stokes_gen._operator.kernels.tables import positive_scheme
from stokes_gen._operator.matrix_free.integrals import add_integrals, ones
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.matrix_free.moments import Diagonals
from stokes_gen._operator.matrix_free.operator import Array, Operator, Update
from stokes_gen._operator.pieces import Levels, Pieces
from stokes_gen._operator.points import Points
from stokes_gen._operator.sizes import Sizes
from stokes_gen._operator.spaces import Indices, Reals, Vector, touched, with_ghosts
from stokes_gen._operator.terms.leak import leak_matrix
from stokes_gen._operator.terms.mass import mass_form
from stokes_gen._operator.terms.outflow import outflow_blocks
from stokes_gen._operator.terms.revolved import gradient_form, weighted_form
from stokes_gen._operator.terms.viscous import Stress, laplace_form, stress_form

_ENCLOSED = 1e-8
"""If free velocities have only this share of the boundary's flux weights, that is rounding."""


class StokesSystem:
    """K x = b, with K = [[A, −Bᵀ], [B, 0]] and A = M_V/τ + μE.

    A vector of the system holds this rank's owned velocities, then its owned pressures, each in
    DOLFINx's order and without ghosts. It owns the constraints, so that no solver
    applies them itself: a *free* vector is one that their projector Π leaves alone. All methods
    are collective.

    Args:
        V: The velocity space, vector P2 or P3.
        Q: The pressure space, one degree lower.
        bcs: The velocity's Dirichlet conditions.
        coefficients: ``update`` changes their values, but not which fields they have.
        stress: "gradient" puts L_V in the place of E, so that μ ∂u/∂n − p n = 0 is natural.
        outflow: Where the term of ``terms.outflow`` gives the symmetric form that condition.
        slip: The nodes with u·n = 0.
        pieces: Those of a mesh with solids, in which ``bcs`` must give all velocities.

    Attributes:
        dim: How many components the velocity has.
        cell_dim: The dimension of the cells, which is less if the flow swirls.
        symmetric: Whether A is.
        symmetric_stress: Whether the viscous term has the symmetric stress.
        momentum: As for an Oseen operator; here nothing is convected.
        switches: Likewise; here no term is switched.
    """

    momentum = None
    switches: tuple[str, ...] = ()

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
        pieces: Pieces | None = None,
    ) -> None:
        self.pieces = pieces
        self.V, self.Q, self.coefficients, self.outflow = V, Q, coefficients, outflow
        self.symmetric_stress, self.symmetric = stress == "symmetric", outflow is None
        self.mesh = V.mesh
        self.comm: MPI.Intracomm = V.mesh.comm
        self.geometry = geometry_of(V.mesh)
        self.dim, self.cell_dim = self.geometry.dim, self.geometry.cell_dim
        self.degree: int = V.ufl_element().degree
        self.constraints = Constraints(V, bcs, slip)
        self.leak = leak_matrix(V, Q, self.constraints.slip)
        self.n_u: int = V.dofmap.index_map.size_local * self.dim
        self.n_p: int = Q.dofmap.index_map.size_local
        self.size = self.n_u + self.n_p
        self.dofs: int = V.dofmap.index_map.size_global * self.dim + Q.dofmap.index_map.size_global
        # Exact on straight cells, and for B on curved ones. Kernels and matrices share the rule.
        curvature = V.mesh.ufl_domain().ufl_coordinate_element().degree - 1
        more = max(2 * curvature - 1, 1) if self.geometry.revolved else (self.dim - 1) * curvature
        self.quadrature_degree: int = 2 * self.degree + more
        scheme = positive_scheme(V.mesh.basix_cell(), self.quadrature_degree)
        self.dx = ufl.dx(V.mesh, degree=self.quadrature_degree, scheme=scheme)
        self._operators: dict[np.dtype, Operator] = {}
        self._products: dict[str, Steps] = {}

    def form(self, u: Expr, v: Expr, decoupled: float | None = None) -> ufl.Form:
        """Return A's form, on the velocity's space or on a coarser one.

        Args:
            decoupled: Asks for a stand-in that treats each component alone, for multigrid. It is
                the multiple of the Laplacian that takes the symmetric stress's place.
        """
        degree, coefficients = u.ufl_element().degree, self.coefficients
        curved, fields = self.quadrature_degree > 2 * self.degree, coefficients.fields

        def dx(derivatives: int) -> ufl.Measure:  # On straight cells, the shortest exact rule.
            exact = ufl.dx(self.mesh, degree=max(2 * (degree - derivatives), 2))
            return self.dx if curved and degree > 1 else exact

        if decoupled and self.symmetric_stress:
            viscous = decoupled * laplace_form(u, v)
        else:
            viscous = ufl.inner(stress_form(u, self.symmetric_stress), gradient_form(v))
        its = dx(1)
        if fields and degree == 1:  # Its gradients are constant.
            viscous *= self.points.cell_function(self.points.means(fields.viscosity))
        elif fields:
            viscous, its = self.points.function(fields.viscosity) * viscous, self.dx
        inertia, mu = (
            fem.Constant(self.mesh, float(each)) for each in (1 / coefficients.tau, coefficients.mu)
        )
        integrals = [inertia * mass_form(u, v) * dx(0), mu * viscous * its]
        if fields and fields.resistance is not None:
            integrals.append(self.points.function(fields.resistance) * mass_form(u, v) * self.dx)
        return weighted_form(sum(integrals), self.mesh)

    def update(self, coefficients: Coefficients) -> None:
        """Change the coefficients, also in the operators that exist."""
        if coefficients == self.coefficients:
            return
        self.coefficients = coefficients
        for operator in self._operators.values():
            operator.weigh(coefficients)

    @cached_property
    def layout(self) -> Layout:
        """The kernels' numbering of this system."""
        late = self.outflow.cell_nodes.ravel() if self.outflow else np.zeros(0, np.int32)
        late = np.append(late, self.leak.col // self.dim)
        return Layout(self.V, self.Q, self.quadrature_degree, late)

    @cached_property
    def points(self) -> Points:
        """Where fields of coefficients live."""
        return Points(self.layout, self.quadrature_degree)

    @cached_property
    def diagonals(self) -> Diagonals:
        """What gives diag A."""
        return Diagonals(self.layout, self.symmetric_stress)

    def outflow_blocks(self) -> Reals:
        """Return the outflow's term on each of its facets."""
        assert self.outflow
        mu, fields = self.coefficients.mu, self.coefficients.fields
        return outflow_blocks(self.outflow, mu * (fields.outflow if fields else 1.0))

    def cell_coefficients(self, coefficients: Coefficients | None = None) -> tuple[Vector, Vector]:
        """Return each owned cell's mean of the viscosity over μ, and of the resistance."""
        fields, none = (coefficients or self.coefficients).fields, np.zeros(self.sizes.volumes.size)
        if fields is None:
            return none + 1, none
        resistance = none if fields.resistance is None else self.points.means(fields.resistance)
        return self.points.means(fields.viscosity), resistance

    @cached_property
    def sizes(self) -> Sizes:
        """The mesh's metric."""
        return Sizes(self.V, self.Q)

    def row_weights(self, coefficients: Coefficients) -> Vector:
        """Return the weights that give all rows of K the same units, for any coefficients."""
        on_cells = np.array(self.cell_coefficients(coefficients)) if coefficients.fields else None
        return self.sizes.row_weights(1 / coefficients.tau, coefficients.mu, on_cells)

    def operator(self, dtype: DTypeLike = np.float64) -> Operator:
        """Return the matrix-free K in one precision."""
        key, slip, stress = np.dtype(dtype), self.constraints.slip, self.symmetric_stress
        if key not in self._operators:
            self._operators[key] = Operator(
                self.layout, key, stress, slip, self.leak, self.outflow, self.coefficients
            )
        return self._operators[key]

    def product(self, x: Array, update: Update | None = None) -> Steps:
        """Return the steps of K x in x's precision; see ``Operator.product``."""
        return self.operator(x.dtype).product("K", x, update)

    @cached_property
    def _operand(self) -> Vector:
        return zeros(self.layout.size, np.float64)

    def multiply(
        self, kept: dict[str, Steps], key: str, steps: Callable[[Vector], Steps], x: Vector
    ) -> Vector:
        """Return a product with a vector of the system, or with its velocities.

        Args:
            kept: Where the steps are kept, under the key.
            steps: Returns those that add the product with a packed vector to the operator's ``y``.
        """
        if key not in kept:
            kept[key] = steps(self._operand)
        self.layout.pack(x, self._operand)
        run(kept[key])
        y = self.operator().y
        product = self.layout.unpack(y, np.empty(x.size))
        if not give_back(y):
            y.fill(0)
        give_back(self._operand)
        return product

    def apply(self, x: Vector) -> Vector:
        """Return K x on all rows, the constrained ones too: there it is the reaction."""
        return self.multiply(self._products, "K", self.product, x)

    def mass(self, u: Vector) -> Vector:
        """Return M_V u for owned velocities."""
        return self.multiply(self._products, "M", self.operator().mass, u)

    def gradient(self, p: Vector) -> Vector:
        """Return Bᵀp for owned pressures."""
        x = np.concatenate([np.zeros(self.n_u), -p])
        return self.multiply(self._products, "-B^T", partial(self.operator().product, "-B^T"), x)[
            : self.n_u
        ]

    def divergence(self, u: Vector) -> Vector:
        """Return B u for owned velocities."""
        return self.apply(np.concatenate([u, np.zeros(self.n_p)]))[self.n_u :]

    def add_leak(self, x: Vector, rows: Vector) -> None:
        """Add the term of ``terms.leak`` to some rows, given the velocities and pressures."""
        if self.constraints.slip.leaks is not None:
            rows[: self.n_u] += with_ghosts(self.Q, x[self.n_u : self.size])[:, 0] @ self.leak
            lost = la.vector(self.Q.dofmap.index_map)
            lost.array[:] = self.leak.tocsr() @ x[: self.n_u]
            lost.scatter_reverse(la.InsertMode.add)
            rows[self.n_u : self.size] -= lost.array[: self.n_p]

    def speed(self, u: Vector) -> float:
        """Return a velocity's root mean square."""
        return math.sqrt(total(self.comm, (self.sizes.entry_volumes * u) @ u)[0] / self.volume)

    def split(self, x: Vector) -> tuple[Vector, Vector]:
        """Return views of a vector's velocities and pressures."""
        return x[: self.n_u], x[self.n_u :]

    def norm(self, x: Vector) -> float:
        """Return the Euclidean norm over all ranks."""
        return math.sqrt(total(self.comm, x @ x)[0])

    def free(self, x: Vector) -> Vector:
        """Apply Π in place to a vector that starts with the owned velocities, and return it."""
        self.constraints.project(x)
        return x

    def free_rows(self, r: Vector) -> Vector:
        """Likewise make a residual of all rows a right side that K x can match."""
        self.remove_net_flux(self.free(r)[self.n_u : self.size])
        return r

    def with_boundary_values(self, x: Vector, g: Vector) -> Vector:
        """Likewise give a vector the values of g in the constrained directions."""
        self.free(x)[self.constraints.fixed_rows] = g[self.constraints.fixed_rows]
        return x

    def unpacked(self, z: Array) -> Vector:
        """Return a solver's result, in the kernels' layout, as a free vector of the system."""
        return self.free(self.layout.unpack(z).astype(np.float64, copy=False))

    def residual(self, b: Vector, x: Vector) -> Vector:
        """Return Π(b − K x), the residual of the free rows."""
        r = self.apply(x)
        return self.free(np.subtract(b, r, out=r))

    @cached_property
    def pressure_weights(self) -> Vector:
        """The integrals of the owned pressure basis functions."""
        layout, sums = self.layout, la.vector(self.Q.dofmap.index_map)
        add_integrals(layout, layout.rule.p_basis, ones, None, self.Q.dofmap.list, sums.array[None])
        sums.scatter_reverse(la.InsertMode.add)
        return np.array(sums.array[: self.n_p])

    @cached_property
    def volume(self) -> float:
        """The measure of the fluid."""
        return float(self.comm.allreduce(self._fluid_weights.sum()))

    @property
    def _fluid_weights(self) -> Vector:
        return self.pressure_weights * ~self.levels.solid if self.levels else self.pressure_weights

    @cached_property
    def _area(self) -> float:
        fluid = ~self.pieces.solid_cells if self.pieces else True
        return float(self.comm.allreduce(self.sizes.measures.sum(where=fluid)))

    @property
    def length(self) -> float:
        """The edge of a square or a cube of that measure, or of a half plane's own area."""
        if self.geometry.revolved:
            return math.sqrt(self._area)
        return float(self.volume ** (1 / self.dim))

    @cached_property
    def boundary_normals(self) -> tuple[Indices, Reals]:
        """The owned nodes on the boundary, and the rows of ``normals`` there."""
        rows = self.gradient(np.ones(self.n_p)).reshape(-1, self.dim)
        closures = np.array(self.V.element.basix_element.entity_closure_dofs[self.cell_dim - 1])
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
    def levels(self) -> Levels | None:
        """What is open of the pressure in a mesh with solids."""
        if not (pieces := self.pieces):
            return None
        rows = pieces.of_nodes(self.V).repeat(self.dim)[: self.n_u]
        leaving, whole = (
            pieces.sums(rows, e**2)[:-1] for e in (self.free(self.normals), self.normals)
        )
        closed = (leaving <= _ENCLOSED**2 * whole) & (not self.geometry.wavenumber)
        return Levels(pieces, self.Q, self.pressure_weights, closed)

    @property
    def floating(self) -> bool:
        """Whether the equations leave the pressure open anywhere, if only by a constant."""
        return bool(self.pieces) or self.enclosed

    @property
    def closed_pieces(self) -> int:
        """How many pieces of the fluid nothing can flow out of."""
        return int(self.levels.closed.sum() if self.levels else self.enclosed)

    @cached_property
    def anchors(self) -> NDArray[np.bool_]:
        """Whether each owned pressure is among some that fix all that floats, if they are given."""
        if self.levels:
            return self.levels.anchors
        return (np.arange(self.n_p) == -self.Q.dofmap.index_map.local_range[0]) & self.enclosed

    @cached_property
    def enclosed(self) -> bool:
        """Whether nothing can flow out, so that a constant pressure has no effect."""
        if self.geometry.wavenumber:  # A pressure that varies around the axis is no constant.
            return False
        leaving = self.norm(self.free(self.normals))
        return leaving <= _ENCLOSED * self.norm(self.boundary_normals[1].ravel())

    def remove_net_flux(self, G: Vector) -> float:
        """Make divergence rows sum to zero if the pressure floats, and return what they summed to.

        An enclosed domain has no solution otherwise. The sum is taken evenly from the volume.
        """
        if self.levels:
            return self.levels.remove_net_fluxes(G)
        if not self.floating:
            return 0.0
        net = float(total(self.comm, G.sum())[0])
        G -= net / self.volume * self.pressure_weights
        return net

    def remove_mean(self, p: Vector) -> None:
        """Shift owned pressures in place so that their integral is zero, or each closed piece's."""
        if self.levels:
            self.levels.remove_means(p)
        else:
            p -= self.mean(p)

    def mean(self, p: Vector) -> float:
        """Return the mean of owned pressures over the fluid."""
        return float(self.comm.allreduce(self._fluid_weights @ p) / self.volume)
