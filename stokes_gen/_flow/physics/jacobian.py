"""The linear systems of Newton's method, for a flow, its scalars, or both together.

Together they are [[K, C], [W, S]]: K is the flow's Oseen system, S holds the scalars' convection
and diffusion, C is how the scalars act on the flow, and W how the flow carries them. Flexible GMRES
solves that, preconditioned by a rough solve with K and then a cheap inverse of each scalar's S.
"""

import math

import numpy as np

from stokes_gen._flow.equations import Equations
from stokes_gen._flow.physics.linearisation import Linearisation
from stokes_gen._operator.kernels.library import Step, Steps, padded
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.fast import krylov
from stokes_gen._solver.method import Method, Outcome
from stokes_gen._solver.scalar import ScalarInverse

_CYCLE, _MOST = 40, 400
"""The first length of a Krylov cycle, and the most iterations for one linear system."""

_ROUGH, _ROUGH_STEPS = 0.1, 20
"""How far K is solved within the preconditioner."""

_DRIFT = 0.2
"""A preconditioner is kept until the step's length, or the wind, has changed by this share."""


class FlowBlock:
    """K, and the method that solves with it. All methods are collective.

    Attributes:
        linearisation: The material's, if it has one.
        iterations: The method's, so far.
        notices: What it has to say.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self.system = equations, OseenSystem(equations.system, newton=True)
        material = equations.material
        self.linearisation = Linearisation(material, equations.system) if material else None
        self._thinning = self.linearisation if material and material.thinning else None
        if self._thinning:
            self.system.tangent = self._thinning.tangent(frozen=True)
        self.method: Method
        self.iterations, self._tau = 0, math.nan
        self.notices: list[str] = []

    def linearise(
        self,
        x: Vector,
        tau: float,
        neutral: float | None,
        frozen: bool = False,
        fresh: bool = False,
    ) -> None:
        """Form K at the state of the latest residual.

        Args:
            neutral: The convection's; None leaves the convection out.
            frozen: Leaves the viscosity's dependence on the shear rate out.
            fresh: Whether the preconditioner must be built again.
        """
        equations, system = self._equations, self.system
        system.update(equations.system.coefficients.changed(tau=tau))
        system.tangent = self._thinning.tangent(frozen) if self._thinning else None
        system.neutral, carried = neutral or 0, neutral is not None
        blocks = equations.backflow.derivative(x[: system.n_u]) if carried else None
        system.set_wind(x, equations.rho * carried, blocks)
        if fresh or not math.isclose(tau, self._tau, rel_tol=_DRIFT):
            self._tau = tau
            self.method.adapt()

    def solve(self, r: Vector, reduction: float, limit: int = _MOST) -> tuple[Vector, Outcome]:
        """Return about K⁻¹r."""
        method, step = self.method, np.zeros(r.size)
        method.rtol, method.max_iterations = reduction, limit
        self.system.remove_net_flux(r[self.system.n_u :])
        outcome = method.solve(r, step)
        self.iterations += outcome.iterations
        self.notices += [each for each in outcome.notices if each not in self.notices]
        self.system.constraints.project(step)
        return step, outcome


class Jacobian:
    """All methods are collective. A vector has the flow's unknowns, if any, and then the scalars'.

    Args:
        flow: K, or None if the velocity is given.
        exact: Whether to factorise the scalars' matrices.

    Attributes:
        iterations: The Krylov iterations so far.
        notices: Whatever it did other than what was asked.
    """

    def __init__(self, equations: Equations, flow: FlowBlock | None, exact: bool) -> None:
        assert equations.scalars
        self._equations, self._flow, self._scalars = equations, flow, equations.scalars
        system, self._nodes = equations.system, self._scalars.matrices
        self._system, self._start = system, system.size if flow else 0
        self._inverses = [
            ScalarInverse(system, self._nodes, each.fixed, exact)
            for each in self._scalars.conditions
        ]
        self._size, kernels = self._start + self._scalars.free.size, system.operator().kernels
        self._weights = kernels.zeros(padded(self._size))
        problem = krylov.Equations(kernels, self._weights, self._expand, self._residual)
        self._krylov = krylov.Refinement(system.comm, problem, _CYCLE)
        self._krylov.plain, self.iterations = False, 0
        self._built: tuple[float, Vector] | None = None
        self.notices: list[str] = []

    def linearise(self, t: float, u: Vector, values: Reals, rate: float, fresh: bool) -> None:
        """Form all blocks but K, at the state of the latest residual."""
        scalars, material, system = self._scalars, self._equations.material, self._system
        spans, magnitudes = scalars.spans(values)
        sizes = np.maximum(spans, 1e-3 * magnitudes) + (magnitudes == 0)
        self._rate, self._S = rate, scalars.derivatives(rate, sizes)
        if self._flow:
            self._W, self._C = scalars.by_wind(), {}
            self._lifts = (
                scalars.buoyancy_slopes(t, values, sizes) if self._equations.buoyant else {}
            )
            for name in material.scalars if material else []:
                assert self._flow.linearisation
                k = scalars.names.index(name)
                self._C[k] = self._flow.linearisation.by_scalar(name, sizes[k], self._nodes)
        self._fresh = (
            fresh
            or self._built is None
            or not math.isclose(rate, self._built[0], rel_tol=_DRIFT)
            or system.norm(u - self._built[1]) > _DRIFT * system.norm(u)
        )
        if self._fresh:
            self._built = rate, u.copy()
            self._renew()

    def solve(self, r: Vector, weights: Vector, reduction: float) -> tuple[Vector, Outcome]:
        """Return about J⁻¹r, in the norm that multiplies the rows by the weights."""
        solver, flow = self._krylov, self._flow
        self._weights[: self._size], solver.b[: self._size] = weights**2, r
        outcome = solver.solve(reduction, _MOST if flow else _MOST // 4, guessed=False)
        self.iterations += outcome.iterations
        if not outcome.history[-1] < max(reduction, 0.3) and not (
            self._fresh and self._inverses[0].exact
        ):
            if self._fresh:
                self.notices.append(
                    "the scalars' cheap preconditioner was slow, so they are factorised"
                )
                for inverse in self._inverses:
                    inverse.exact = True
            self._renew()
            return self.solve(r, weights, reduction)
        return solver.x[: self._size].copy(), outcome

    def _renew(self) -> None:
        self._fresh = True
        for k, inverse in enumerate(self._inverses):
            inverse.renew(self._S[k, k], self._rate)

    def _expand(self, v: Vector, z: Vector, w: Vector) -> Steps:
        def call() -> None:
            start, size = self._start, self._size
            rest = v[start:size].reshape(self._scalars.free.shape)
            carried = np.zeros((1, 1))
            if self._flow:
                z[:start], w[:start] = self._rough_flow(v[:start].copy())
                carried = self._carried(z[: self._system.n_u])
            pairs = zip(self._inverses, rest - carried, strict=True)
            change = np.array([inverse.apply(row) for inverse, row in pairs])
            on_flow, on_scalars = self._by_scalars(change)
            w[:start] += on_flow
            z[start:size], w[start:size] = change.ravel(), (on_scalars + carried - rest).ravel()

        return [Step("flow and scalars", call)]

    def _rough_flow(self, r: Vector) -> tuple[Vector, Vector]:
        """Return z ≈ K⁻¹r, and K z − r."""
        assert self._flow
        given = r.copy()
        step, outcome = self._flow.solve(r, _ROUGH, _ROUGH_STEPS)
        assert outcome.residual_vector
        return step, r - given - outcome.residual_vector()

    def _residual(self, b: Vector, x: Vector, r: Vector) -> Steps:
        def call() -> None:
            start, size, system = self._start, self._size, self._system
            on_flow, on_scalars = self._by_scalars(x[start:size].reshape(self._scalars.free.shape))
            if self._flow:
                r[:start] = self._flow.system.residual(b[:start] - on_flow, x[:start])
                system.remove_net_flux(r[system.n_u : start])
                on_scalars += self._carried(x[: system.n_u])
            r[start:size] = b[start:size] - on_scalars.ravel()

        return [Step("flow and scalars", call)]

    def _carried(self, u: Vector) -> Reals:
        """Return W u."""
        nodes, velocity = self._nodes, self._equations.at_nodes(u)
        rows = [
            nodes.summed(sum(map(nodes.times, each, velocity), np.zeros(1))) for each in self._W
        ]
        return np.asarray(self._scalars.free * rows)

    def _by_scalars(self, change: Reals) -> tuple[Vector, Reals]:
        """Return C and S times a change of the scalars."""
        nodes, system, on_flow = self._nodes, self._system, np.zeros(self._start)
        local = [nodes.with_ghosts(row) for row in change]
        sums = np.zeros((len(local), local[0].size))
        for (k, j), matrix in self._S.items():
            sums[k] += nodes.times(matrix, local[j])
        if self._flow:
            momentum = on_flow[: system.n_u]
            for k, slopes in self._lifts.items():
                momentum -= system.mass((slopes * change[k][:, None]).ravel())
            for k, matrices in self._C.items():
                for i, matrix in enumerate(matrices):
                    momentum[i :: system.dim] += nodes.summed(nodes.times(matrix, local[k]))
            system.constraints.project(on_flow)
        return on_flow, self._scalars.free * np.array([nodes.summed(row) for row in sums])
