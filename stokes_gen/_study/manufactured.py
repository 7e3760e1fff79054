"""The manufactured problem: exact fields, the force that produces them, and the errors.

In 2D the built-in fields are those of Creff and Guermond (arXiv 2407.01783):

    u = (sin kx sin ky, cos kx cos ky),   p = sin k(x − y).

The 3D fields extend them, and are this project's own:

    u = (2 sin kx sin ky sin kz, cos kx cos ky sin kz, cos kx sin ky cos kz),
    p = sin k(x − y) cos kz.
"""

import math
from typing import Any, Protocol

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together
from stokes_gen._common.text import place
from stokes_gen._operator.jit import compile_form

# The paper's eight waves in 2D; one in 3D, which is what a mesh of a workstation's size resolves.
DEFAULT_WAVE_NUMBERS = {2: 16 * math.pi, 3: 2 * math.pi}

_ROUNDING = 1e-9
"""A norm below this share of that of the terms which cancel in it is zero."""


def default_tau(V: fem.FunctionSpace) -> float:
    """Return the paper's τ = N^(−1/d), where N counts the velocity nodes."""
    return float(V.dofmap.index_map.size_global ** (-1 / V.mesh.geometry.dim))


class Fields(Protocol):
    """An exact solution, at UFL's position or at an array of points of shape (d, n)."""

    def velocity(self, x: Any) -> list[Any]:
        """Return u's components."""

    def pressure(self, x: Any) -> Any:
        """Return p."""


class _Waves:
    """The built-in fields."""

    def __init__(self, k: fem.Constant, solenoidal: bool) -> None:
        self._k, self._solenoidal = k, solenoidal

    def _scaled(self, x: Any) -> tuple[Any, list[Any]]:
        maths, k = (np, self._k.value) if isinstance(x, np.ndarray) else (ufl, self._k)
        return maths, [k * each for each in x]

    def velocity(self, x: Any) -> list[Any]:
        maths, kx = self._scaled(x)
        s, c = [maths.sin(each) for each in kx], [maths.cos(each) for each in kx]
        first = s[0] if self._solenoidal else maths.sin(2 * kx[0])
        if len(kx) == 2:
            return [first * s[1], c[0] * c[1]]
        return [2 * first * s[1] * s[2], c[0] * c[1] * s[2], c[0] * s[1] * c[2]]

    def pressure(self, x: Any) -> Any:
        maths, kx = self._scaled(x)
        if maths is np:
            wave = np.sin(kx[0] - kx[1])
        else:  # A form needs these sines and cosines anyway, for the velocity.
            wave = ufl.sin(kx[0]) * ufl.cos(kx[1]) - ufl.cos(kx[0]) * ufl.sin(kx[1])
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
        fields: A user's own, in place of the built-in ones. Their load is the weak form of the
            equations, so they need only one derivative and the pressure may jump.

    Attributes:
        u: The exact velocity, in UFL.
        p: The exact pressure, in UFL.
        f: u/τ − div 2με(u) + ∇p, in UFL.
        load: The linear form of f, to hand to a solver. Its quadrature rule is several times
            shorter than the one that UFL would choose for f.
        bcs: u on the whole boundary.
        notices: Says which of the errors are absolute, once they have been computed.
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
        fields: Fields | None = None,
    ) -> None:
        self.V, self.Q, self._mesh = V, Q, V.mesh
        d = V.mesh.geometry.dim
        self.wave_number = DEFAULT_WAVE_NUMBERS[d] if wave_number is None else wave_number
        self._degree, self._weak = V.ufl_element().degree, fields is not None
        k, self._mu, self._inverse_tau = map(self._constant, (self.wave_number, mu, 1 / tau))
        self._fields: Fields = fields or _Waves(k, solenoidal)
        self.notices: list[str] = []

        x = ufl.SpatialCoordinate(V.mesh)
        u, self.p = self._fields.velocity(x), self._fields.pressure(x)
        if fields:  # UFL cannot differentiate a plain number, which belongs to no mesh.
            zero = self._constant(0)
            u, self.p = [each + zero for each in u], self.p + zero
        self.u = ufl.as_vector(u)
        self._stress = 2 * self._mu * ufl.sym(ufl.grad(self.u))
        self.f = self._inverse_tau * self.u - ufl.div(self._stress) + ufl.grad(self.p)
        self.load = self._load(self.p)

        self.interpolant, points = fem.Function(V), self._nodes(V)
        nodal = np.column_stack(self._fields.velocity(points))
        with together(V.mesh.comm):
            if (lost := np.flatnonzero(~np.isfinite(nodal).all(axis=1))).size:
                raise InputError(f"exact.velocity is not finite at {place(points[:, lost[0]])}")
        self.interpolant.x.array[:] = nodal.ravel()
        V.mesh.topology.create_connectivity(d - 1, d)
        nodes = fem.locate_dofs_topological(V, d - 1, exterior_facet_indices(V.mesh.topology))
        self.bcs = [fem.dirichletbc(self.interpolant, nodes)]

    def check_solution(self) -> None:
        """Refuse fields that solve no Stokes problem. Collective."""
        gradient = ufl.grad(self.u)
        sizes = self._integrate(
            divergence=ufl.tr(gradient) ** 2,
            gradient=ufl.inner(gradient, gradient),
            pressure=self.p**2,
        )
        for key, name in (("velocity", "gradient"), ("pressure", "pressure")):
            if not math.isfinite(sizes[name]):
                raise InputError(f"exact.{key} or its gradient is not finite on this mesh")
        if sizes["divergence"] > _ROUNDING**2 * sizes["gradient"]:
            share = math.sqrt(sizes["divergence"] / sizes["gradient"])
            raise InputError(
                f"exact.velocity must have no divergence, but ‖div u‖/‖∇u‖ is {share:.2g}. The "
                "curl of any field has none; only problem=velocity takes other velocities"
            )

    def velocity_load(self, lam: float) -> ufl.Form:
        """Return the load of the velocity problem: u/τ − div 2με(u) − λμ ∇div u, without p."""
        return self._load(-self._constant(lam) * self._mu * ufl.div(self.u))

    def nodal_pressure(self) -> fem.Function:
        """Return the interpolant of p. It is zero at a node where p is singular."""
        p = fem.Function(self.Q)
        values = self._fields.pressure(self._nodes(self.Q))
        p.x.array[:] = np.where(np.isfinite(values), values, 0)
        return p

    def errors(self, u_h: fem.Function, p_h: fem.Function | None = None) -> dict[str, float]:
        """Return the errors, each relative unless what it refers to is zero. Collective.

        Returns:
            In L², ``velocity_error`` and ``velocity_interpolant_error``, the distance to the
            interpolant of u, which is what the paper tabulates. Relative to ‖∇u‖,
            ``velocity_h1_error``, ‖∇(u_h − u)‖, and ``divergence_error``, ‖div(u_h − u)‖. If there
            is a ``p_h``, ``pressure_error`` in L², with the means of both pressures removed.
        """
        u, pressure = self.u, fem.Function(self.Q) if p_h is None else p_h
        # Taking most of the means out beforehand keeps ∫e² − (∫e)²/|Ω| from cancelling.
        nodal = self.nodal_pressure().x.array
        level, offset = self._mean(nodal), self._mean(pressure.x.array - nodal)
        p, e = self.p - self._constant(level), pressure - self.p - self._constant(offset)
        gradient = ufl.grad(u_h) - ufl.grad(u)
        integrals = self._integrate(
            velocity=(u_h - u) ** 2,
            velocity_interpolant=(u_h - self.interpolant) ** 2,
            velocity_h1=ufl.inner(gradient, gradient),
            divergence=ufl.tr(gradient) ** 2,
            u_square=u**2,
            gradient_square=ufl.inner(ufl.grad(u), ufl.grad(u)),
            e_square=e**2,
            e_sum=e,
            p_square=p**2,
            p_sum=p,
            volume=1,
        )
        sizes = dict.fromkeys(("velocity", "velocity_interpolant"), integrals["u_square"])
        if p_h is not None:
            volume = integrals["volume"]
            integrals["pressure"] = integrals["e_square"] - integrals["e_sum"] ** 2 / volume
            variance = integrals["p_square"] - integrals["p_sum"] ** 2 / volume
            sizes["pressure"] = variance * (variance > (_ROUNDING * level) ** 2 * volume)
        sizes |= dict.fromkeys(("velocity_h1", "divergence"), integrals["gradient_square"])
        if absolute := [f"{name}_error" for name, size in sizes.items() if size == 0]:
            names = ", ".join(absolute)
            self.notices = [f"these errors are absolute, as their exact norm is zero: {names}"]
        return {
            f"{name}_error": math.sqrt(abs(integrals[name]) / (size or 1))
            for name, size in sizes.items()
        }

    def _constant(self, value: float) -> fem.Constant:
        return fem.Constant(self._mesh, float(value))

    def _mean(self, values: Any) -> float:
        total, count = self._mesh.comm.allreduce(np.array([values.sum(), values.size]))
        return float(total / count)

    def _nodes(self, space: fem.FunctionSpace) -> Any:
        return space.tabulate_dof_coordinates().T[: self._mesh.geometry.dim]

    def _load(self, p: Any) -> ufl.Form:
        """Return the load of u/τ − div 2με(u) + ∇p, for any pressure."""
        v, dx = ufl.TestFunction(self.V), ufl.dx(self._mesh, degree=2 * self._degree + 1)
        inertia = self._inverse_tau * self.u
        if self._weak:
            viscous = ufl.inner(self._stress, ufl.grad(v))
            return (ufl.inner(inertia, v) + viscous - p * ufl.div(v)) * dx
        return ufl.inner(inertia - ufl.div(self._stress) + ufl.grad(p), v) * dx

    def _integrate(self, **integrands: Any) -> dict[str, float]:
        """Integrate scalars in one pass over the cells, which shares their sines and cosines."""
        cellwise = fem.functionspace(self._mesh, ("DG", 0, (len(integrands),)))
        # Exact for the square of the error's leading term, a polynomial of one degree more.
        dx = ufl.dx(self._mesh, degree=2 * self._degree + 2)
        form = ufl.inner(ufl.as_vector([*integrands.values()]), ufl.TestFunction(cellwise)) * dx
        by_cell = fem.assemble_vector(compile_form(form)).array.reshape(-1, len(integrands))
        sums = self._mesh.comm.allreduce(by_cell.sum(axis=0))
        return dict(zip(integrands, map(float, sums), strict=True))
