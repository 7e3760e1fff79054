"""The manufactured problem: exact fields, the force that produces them, and the errors.

In 2D these are the fields of Creff and Guermond (arXiv 2407.01783):

    u = (sin kx sin ky, cos kx cos ky),   p = sin k(x − y).

The 3D fields extend them, and are this project's own:

    u = (2 sin kx sin ky sin kz, cos kx cos ky sin kz, cos kx sin ky cos kz),
    p = sin k(x − y) cos kz.
"""

import math
from types import ModuleType
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from stokes_gen._operator.jit import compile_form

# The paper's eight waves in 2D; one in 3D, which is what a mesh of a workstation's size resolves.
DEFAULT_WAVE_NUMBERS = {2: 16 * math.pi, 3: 2 * math.pi}


def default_tau(V: fem.FunctionSpace) -> float:
    """Return the paper's τ = N^(−1/d), where N counts the velocity nodes."""
    return float(V.dofmap.index_map.size_global ** (-1 / V.mesh.geometry.dim))


def _velocity(maths: ModuleType, kx: Any, solenoidal: bool) -> list[Any]:
    """Return u's components at k times the position; ``maths`` is NumPy or UFL."""
    s, c = [maths.sin(each) for each in kx], [maths.cos(each) for each in kx]
    first = s[0] if solenoidal else maths.sin(2 * kx[0])
    if len(kx) == 2:
        return [first * s[1], c[0] * c[1]]
    return [2 * first * s[1] * s[2], c[0] * c[1] * s[2], c[0] * s[1] * c[2]]


def _pressure(maths: ModuleType, kx: Any) -> Any:
    wave = maths.sin(kx[0] - kx[1])
    return wave if len(kx) == 2 else wave * maths.cos(kx[2])


class Manufactured:
    """The exact solution on a pair of spaces, with its velocity given on the whole boundary.

    μ, τ, λ and k enter the forms as constants, so new values compile nothing. Collective.

    Args:
        V: The velocity space.
        Q: The pressure space.
        mu: The viscosity μ.
        tau: τ, which may be infinite.
        wave_number: k; by default 16π in 2D and 2π in 3D.
        solenoidal: If false, u's first component has sin 2kx in place of sin kx.

    Attributes:
        u: The exact velocity, in UFL.
        p: The exact pressure, in UFL.
        f: u/τ − div 2με(u) + ∇p, in UFL.
        load: The linear form of f, to hand to a solver. Its quadrature rule is several times
            shorter than the one that UFL would choose for f.
        bcs: u on the whole boundary.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        Q: fem.FunctionSpace,
        mu: float,
        tau: float,
        wave_number: float | None = None,
        *,
        solenoidal: bool = True,
    ) -> None:
        self.V, self.Q, self._mesh = V, Q, V.mesh
        d = V.mesh.geometry.dim
        self.wave_number = DEFAULT_WAVE_NUMBERS[d] if wave_number is None else wave_number
        self._degree = V.ufl_element().degree
        k, self._mu, inverse_tau = map(self._constant, (self.wave_number, mu, 1 / tau))

        kx = [k * x for x in ufl.SpatialCoordinate(V.mesh)]
        self.u = ufl.as_vector(_velocity(ufl, kx, solenoidal))
        self.p = _pressure(ufl, kx)
        stress = 2 * self._mu * ufl.sym(ufl.grad(self.u))
        self._momentum = inverse_tau * self.u - ufl.div(stress)
        self.f = self._momentum + ufl.grad(self.p)
        self.load = self._load(self.f)

        self.interpolant = fem.Function(V)
        nodal = _velocity(np, self._scaled_nodes(V), solenoidal)
        self.interpolant.x.array[:] = np.column_stack(nodal).ravel()
        V.mesh.topology.create_connectivity(d - 1, d)
        nodes = fem.locate_dofs_topological(V, d - 1, exterior_facet_indices(V.mesh.topology))
        self.bcs = [fem.dirichletbc(self.interpolant, nodes)]

    def velocity_load(self, lam: float) -> ufl.Form:
        """Return the load of the velocity problem: u/τ − div 2με(u) − λμ ∇div u, without p."""
        grad_div = self._constant(lam) * self._mu * ufl.grad(ufl.div(self.u))
        return self._load(self._momentum - grad_div)

    def nodal_pressure(self) -> fem.Function:
        """Return the interpolant of p."""
        p = fem.Function(self.Q)
        p.x.array[:] = _pressure(np, self._scaled_nodes(self.Q))
        return p

    def errors(self, u_h: fem.Function, p_h: fem.Function | None = None) -> dict[str, float]:
        """Return relative L² errors. Collective.

        Returns:
            ``velocity_error``; ``velocity_interpolant_error``, the distance to the interpolant of
            u, which is what the paper tabulates; and if there is a ``p_h``, ``pressure_error``,
            with the means of both pressures removed.
        """
        u, p = self.u, self.p
        pressure = fem.Function(self.Q) if p_h is None else p_h
        # Taking most of the mean out beforehand keeps ∫e² − (∫e)²/|Ω| from cancelling.
        nodal = pressure.x.array - self.nodal_pressure().x.array
        total, count = self._mesh.comm.allreduce(np.array([nodal.sum(), nodal.size]))
        e = pressure - p - self._constant(total / count)
        distance = u_h - self.interpolant
        u_error, u_distance, u_size, e_square, e_sum, p_square, p_sum, volume = self._integrate(
            [(u_h - u) ** 2, distance**2, u**2, e**2, e, p**2, p, 1]
        )
        squares = {
            "velocity_error": u_error / u_size,
            "velocity_interpolant_error": u_distance / u_size,
        }
        if p_h is not None:
            variance = e_square - e_sum**2 / volume
            squares["pressure_error"] = variance / (p_square - p_sum**2 / volume)
        return {name: math.sqrt(abs(square)) for name, square in squares.items()}

    def _constant(self, value: float) -> fem.Constant:
        return fem.Constant(self._mesh, float(value))

    def _scaled_nodes(self, space: fem.FunctionSpace) -> Any:
        return self.wave_number * space.tabulate_dof_coordinates().T[: self._mesh.geometry.dim]

    def _load(self, f: Any) -> ufl.Form:
        dx = ufl.dx(self._mesh, degree=2 * self._degree + 1)
        return ufl.inner(f, ufl.TestFunction(self.V)) * dx

    def _integrate(self, integrands: list[Any]) -> list[float]:
        """Integrate scalars in one pass over the cells, which shares their sines and cosines."""
        cellwise = fem.functionspace(self._mesh, ("DG", 0, (len(integrands),)))
        # Exact for the square of the error's leading term, a polynomial of one degree more.
        dx = ufl.dx(self._mesh, degree=2 * self._degree + 2)
        form = ufl.inner(ufl.as_vector(integrands), ufl.TestFunction(cellwise)) * dx
        by_cell = fem.assemble_vector(compile_form(form)).array.reshape(-1, len(integrands))
        return [float(each) for each in self._mesh.comm.allreduce(by_cell.sum(axis=0))]
