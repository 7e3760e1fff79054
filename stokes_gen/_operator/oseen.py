"""The Oseen system: a Stokes system whose velocity is also carried by a given wind."""

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import DTypeLike
from ufl.core.expr import Expr

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.matrix_free.oseen import Blocks, OseenOperator
from stokes_gen._operator.spaces import Reals, Vector, set_owned
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.convection import convection_form
from stokes_gen._operator.terms.streamline import cell_metric, streamline_form
from stokes_gen._operator.terms.tangent import Tangent, tangent_form


class OseenSystem(StokesSystem):
    """K x = b, where A also holds ρ w·∇u. All methods are collective.

    It shares the spaces, the constraints and the numbering of its Stokes system.

    Args:
        stokes: The system without the wind.
        newton: Makes K the Jacobian of the Navier–Stokes equations at the flow w, by adding ρ u·∇w.
        streamline: Whether those equations have the terms of ``terms.streamline``.
        force: Their force for each unit of volume, at the owned nodes.

    Attributes:
        wind: A vector of the system. Only the streamline terms use its pressures.
        density: ρ.
        neutral: The share of ½ρ(div w)u in A, with all of which the convection does no work.
            ``set_wind`` puts a change of it, or of ``newton``, into effect.
        blocks: Matrices at single nodes that are added to A, or None.
        tangent: What a viscosity that depends on the wind adds to A, or None. ``set_wind`` puts it
            into effect too. A system has one from before its first product, or never.
    """

    def __init__(
        self,
        stokes: StokesSystem,
        *,
        newton: bool = False,
        streamline: bool = False,
        force: Vector | None = None,
    ) -> None:
        vars(self).update(vars(stokes), layout=stokes.layout, _products={})
        self.diagonals = stokes.diagonals
        self.tangent: Tangent | None = None
        self.stokes, self.newton, self.streamline, self.force = stokes, newton, streamline, force
        self.symmetric, self.windy = False, True
        self.wind, self.density, self.neutral = np.zeros(self.size), 1.0, 0.0
        self.blocks: Blocks | None = None
        self._linear: dict[np.dtype, OseenOperator] = {}
        self._own_winds: dict[str, OseenOperator] = {}

    def set_wind(self, wind: Vector, density: float = 1.0, blocks: Blocks | None = None) -> None:
        """Change the wind, given as a vector of the system or as its velocities."""
        self.wind[: wind.size], self.density, self.blocks = wind, density, blocks
        for operator in self._linear.values():
            self._refresh(operator)

    def update(self, coefficients: Coefficients) -> None:
        self.coefficients = coefficients
        self.stokes.update(coefficients)
        for operator in self._linear.values():
            operator.weigh(coefficients, self.density)

    def oseen_operator(self, dtype: DTypeLike = np.float64) -> OseenOperator:
        """Return the matrix-free K in one precision; ``operator`` is that without the wind."""
        if (key := np.dtype(dtype)) not in self._linear:
            made = OseenOperator(self.operator(key), self.newton, self.streamline, self.force)
            self._linear[key] = self._refresh(made)
        return self._linear[key]

    def apply(self, x: Vector) -> Vector:
        if "Oseen" not in self._products:
            self._products["Oseen"] = self.oseen_operator().product(self._operands[0])
        return self._multiply("Oseen", x)

    def nonlinear(self, x: Vector, density: float, *, plain: bool = False) -> Vector:
        """Return the left side of the steady Navier–Stokes equations for x, on all rows.

        Args:
            plain: Leaves the streamline terms out.
        """
        name = "stabilised" if self.streamline and not plain else "Navier–Stokes"
        if name not in self._products:
            made = OseenOperator(self.operator(), False, name == "stabilised", self.force)
            self._own_winds[name], self._products[name] = made, made.product(self._operands[0])
        self._own_winds[name].weigh(self.coefficients.changed(tau=np.inf), density)
        self._own_winds[name].set_wind(x, None)
        return self._multiply(name, x)

    def form(self, u: Expr, v: Expr, decoupled: float | None = None) -> ufl.Form:
        """Return A's form, without the nodal blocks and with a part of the streamline terms."""
        w, mu = fem.Function(self.V), fem.Constant(self.mesh, float(self.coefficients.mu))
        set_owned(w, self.density * self.wind[: self.n_u])
        added = convection_form(w, u, v) + (convection_form(u, w, v) if self.newton else 0)
        if self.streamline:
            added += streamline_form(w, mu, self.degree**2 * cell_metric(self.mesh), u, v)
        form = super().form(u, v, decoupled) + added * ufl.dx(self.mesh, degree=3 * self.degree - 1)
        if self.tangent:
            set_owned(flow := fem.Function(self.V), self.wind[: self.n_u])
            stress, drag = map(self.points.function, (self.tangent.stress, self.tangent.drag))
            form += mu * tangent_form(stress, drag, flow, u, v) * self.dx
        return form

    def outflow_blocks(self) -> Reals:
        added = self.tangent.outflow if self.tangent else None
        return super().outflow_blocks() + (0 if added is None else added)

    def like_stokes(self) -> tuple[float, float]:
        """Return 1/τ and μ, raised by any further terms in proportion to their diagonals."""
        weights = [term.weight(self.coefficients) for term in self.terms]
        for weight, term in zip(weights[2:], self.terms[2:], strict=True):
            its, usual = (
                self.comm.allreduce(each.diagonal(self.diagonals.moments).mean(axis=1).sum())
                for each in (term, self.terms[term.derivatives])
            )
            weights[term.derivatives] += weight * its / usual
        return weights[0], weights[1]

    def _refresh(self, operator: OseenOperator) -> OseenOperator:
        operator.weigh(self.coefficients, self.density)
        operator.linearise(self.newton, self.neutral)
        operator.set_wind(self.wind, self.blocks)
        if self.tangent:
            operator.set_tangent(self.tangent)
        return operator
