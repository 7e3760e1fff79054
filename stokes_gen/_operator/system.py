"""The discrete generalized Stokes system, which every method solves."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import DTypeLike

from stokes_gen._operator import forms
from stokes_gen._operator.constraints import Constraints, Slip
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.kernels.library import Steps, run, zeros
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.matrix_free.operator import Operator
from stokes_gen._operator.spaces import Vector, assemble_owned


class StokesSystem:
    """K x = b, with K = [[A, −Bᵀ], [B, 0]] and A = M_V/τ + μE.

    A vector of the system holds this rank's owned velocities, then its owned pressures, each in
    DOLFINx's order and without ghosts. All methods are collective.

    Args:
        V: The velocity space, vector P2 or P3.
        Q: The pressure space, one degree lower.
        bcs: The velocity's Dirichlet conditions.
        mu: The viscosity μ.
        tau: τ, infinite for steady Stokes. ``Method.set_tau`` changes it.
        stress: "gradient" puts L_V in the place of E, so that μ ∂u/∂n − p n = 0 is natural.
        boundary_term: A bilinear form over boundary facets that is added to A.
        slip: The nodes with u·n = 0.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        Q: fem.FunctionSpace,
        bcs: Sequence[fem.DirichletBC],
        mu: float,
        tau: float,
        *,
        stress: forms.Stress = "symmetric",
        boundary_term: ufl.Form | None = None,
        slip: Slip | None = None,
    ) -> None:
        self.V, self.Q, self.mu, self.tau = V, Q, mu, tau
        self.stress, self.boundary_term = stress, boundary_term
        self.mesh = V.mesh
        self.comm: MPI.Intracomm = V.mesh.comm
        self.dim: int = V.mesh.geometry.dim
        self.degree: int = V.ufl_element().degree
        self.constraints = Constraints(V, bcs, slip)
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

    @cached_property
    def layout(self) -> Layout:
        """The kernels' numbering of this system."""
        boundary = self._boundary_matrix
        touched = np.zeros(0, np.int32) if boundary is None else boundary.row // self.dim
        return Layout(self.V, self.Q, self.quadrature_degree, touched)

    def operator(self, dtype: DTypeLike = np.float64) -> Operator:
        """Return the matrix-free K in one precision, with the current μ and τ."""
        key = np.dtype(dtype)
        if key not in self._operators:
            self._operators[key] = Operator(
                self.layout,
                key,
                self.stress == "symmetric",
                self.constraints.slip,
                self._boundary_matrix,
            )
        self._operators[key].set_coefficients(1 / self.tau, self.mu)
        return self._operators[key]

    def set_tau(self, tau: float) -> None:
        """Change τ, also in the operators that exist. A method's ``set_tau`` calls this."""
        self.tau = tau
        for dtype in self._operators:
            self.operator(dtype)

    @cached_property
    def _boundary_matrix(self) -> scipy.sparse.coo_array | None:
        """Assemble the boundary term over this rank's facets alone, ghost rows included."""
        if self.boundary_term is None:
            return None
        local = fem.assemble_matrix(compile_form(self.boundary_term)).to_scipy(ghosted=True)
        matrix = scipy.sparse.coo_array(local, copy=True)
        matrix.eliminate_zeros()  # they hold the places of other ranks' entries
        return matrix

    @cached_property
    def _operands(self) -> tuple[Vector, Vector]:
        return zeros(self.layout.size, np.float64), zeros(self.layout.size, np.float64)

    def _run(self, name: str, x: Vector) -> Vector:
        """Add a product to the operator's ``y``, and return that."""
        operator, (packed, w) = self.operator(), self._operands
        if name not in self._products:
            self._products[name] = {
                "K": lambda: operator.product("K", packed),
                "-B^T": lambda: operator.product("-B^T", packed),
                "M": lambda: operator.mass(packed),
                "N(w)": lambda: operator.convection(w, packed),
                "N(u)": lambda: operator.convection(packed, packed),
                "div^2": lambda: operator.divergence_squared(packed),
            }[name]()
        self.layout.pack(x, packed)
        run(self._products[name])
        return operator.y

    def _multiply(self, name: str, x: Vector) -> Vector:
        y = self._run(name, x)
        product = self.layout.unpack(y, np.empty(x.size))
        y.fill(0)
        return product

    def apply(self, x: Vector) -> Vector:
        """Return K x on all rows, the constrained ones too: there it is the reaction."""
        return self._multiply("K", x)

    def mass(self, u: Vector) -> Vector:
        """Return M_V u for owned velocities."""
        return self._multiply("M", u)

    def convection(self, w: Vector, u: Vector, neutral: float = 0) -> Vector:
        """Return N(w) u = ∫ (w·∇u + neutral ½(div u)w)·v. With 1, N(u)u does no work."""
        self.operator().neutral[0] = neutral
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
        y = self._run("div^2", u)
        integral, y[:1] = float(y[:1].sum()), 0
        return integral

    def split(self, x: Vector) -> tuple[Vector, Vector]:
        """Return views of a vector's velocities and pressures."""
        return x[: self.n_u], x[self.n_u :]

    def norm(self, x: Vector) -> float:
        """Return the Euclidean norm over all ranks."""
        return float(np.sqrt(self.comm.allreduce(x @ x)))

    def residual(self, b: Vector, x: Vector) -> Vector:
        """Return Π(b − K x), the residual of the free rows."""
        r = b - self.apply(x)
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
    def normals(self) -> Vector:
        """Bᵀ1, which is ∫ v·n over the boundary: its product with a velocity is the net outflow."""
        return self.gradient(np.ones(self.n_p))

    @cached_property
    def floating(self) -> bool:
        """Whether nothing can flow out, so that the pressure is known only up to a constant."""
        free = self.normals.copy()
        self.constraints.project(free)
        return self.norm(free) <= 1e-8 * self.norm(self.normals)

    def remove_mean(self, p: Vector) -> None:
        """Shift owned pressures in place so that their integral is zero."""
        p -= self.comm.allreduce(self.pressure_weights @ p) / self.volume
