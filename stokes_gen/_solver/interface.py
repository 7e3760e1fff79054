"""``StokesSolver``: every method behind one interface, for a caller's own DOLFINx spaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from stokes_gen._common.errors import ConvergenceError, InputError
from stokes_gen._common.timing import Stopwatch
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.oseen import OseenOperator, with_wind
from stokes_gen._operator.spaces import Vector, assemble_owned, set_owned
from stokes_gen._operator.system import StokesSystem
from stokes_gen._results.record import Block
from stokes_gen._solver import arguments, fields
from stokes_gen._solver.catalogue import create_for_oseen, create_method
from stokes_gen._solver.method import Lifted, lift
from stokes_gen._solver.outcome import Monitor
from stokes_gen._solver.petsc.errors import plain_errors
from stokes_gen._solver.profile import Profile


@dataclass(frozen=True)
class Solution:
    """The fields of one solve, and the evidence for them.

    Attributes:
        u: The velocity, a new function for each solve.
        p: The pressure. Its mean is zero where the domain is enclosed.
        converged: Whether the tolerance was met. False only inside a ``ConvergenceError``.
        coupled: False for ``method="projection"``, whose fields are one split step.
        iterations: The number of outer iterations.
        residual: ‖b − Kx‖₂/‖b‖₂ over the free rows, recomputed in double precision.
        history: The relative residual that the method watches, from iteration 0 on.
        inner_iterations: The total iterations or cycles of each inner solver.
        solve_seconds: The wall time of the solve on the slowest rank.
        assembly_seconds: The same for assembling the right side, compilation aside.
        blocks: The ``calls`` and own ``seconds`` of each operator and inner solver, by name.
        phases: Seconds spent in parts of the solve: on the "velocity", on the "pressure" (for
            projection "poisson" and "mass"), and on all "other" work.
        net_flux: The net outflow of the boundary values that was removed from an enclosed domain.
        notices: Whatever the solver did other than what was asked.
    """

    u: fem.Function
    p: fem.Function
    converged: bool
    coupled: bool
    iterations: int
    residual: float
    history: tuple[float, ...]
    inner_iterations: dict[str, int]
    solve_seconds: float
    assembly_seconds: float
    phases: dict[str, float]
    net_flux: float
    notices: tuple[str, ...]
    blocks: dict[str, Block] = field(default_factory=dict)


class StokesSolver:
    """Solves u/τ − div 2με(u) + w·∇u + ∇p = f, div u = 0. The set-up is paid once, here.

    The boundary is traction-free wherever ``bcs`` says nothing. Construction and ``solve`` are
    collective over the mesh's communicator.

    Args:
        V: The velocity space: vector Lagrange of degree 2 or 3, on triangles or tetrahedra.
        Q: The pressure space: Lagrange of one degree less, on the same mesh.
        bcs: Dirichlet conditions on ``V`` or on its components.
        mu: The viscosity μ: a number, or a DOLFINx constant, a DOLFINx function or a UFL
            expression, which ``update`` reads again. Only "fast" and "direct" take the last two.
        tau: Likewise τ, a time step divided by the density. Infinity is steady Stokes flow.
        method: "fast", "direct", "schur", "coupled", "coupled_incomplete", "projection", or
            "petsc", which is the assembled system under ``petsc_options`` alone.
        rtol: The relative residual to reach.
        max_iterations: The limit on outer iterations.
        max_imbalance: In an enclosed domain, the largest net flux of the boundary values that is
            taken for discretisation error and removed, as a share of ∫|u| over the boundary.
        wind: A function w in ``V``, which adds w·∇u to the equations. ``update`` reads it again.
            Only "fast" and "direct" take one.
        **options: The method's own options, such as ``pc``, ``velocity_pc``, ``lam``, ``amg``
            and ``petsc_options``.

    Attributes:
        setup_seconds: The wall time of the set-up on the slowest rank, compilation aside.

    Raises:
        InputError: If an argument is out of range or the spaces are no Taylor–Hood pair.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        Q: fem.FunctionSpace,
        bcs: Sequence[fem.DirichletBC],
        mu: float | Expr = 1.0,
        tau: float | Expr = math.inf,
        method: str = "fast",
        rtol: float = 1e-10,
        *,
        max_iterations: int = 1000,
        max_imbalance: float = 0.02,
        wind: fem.Function | None = None,
        **options: Any,
    ) -> None:
        arguments.check_spaces(V, Q, bcs)
        self._given = {"mu": mu, "tau": tau}
        fields.numbers(self._given)
        arguments.check_stopping(rtol, max_iterations)
        self._max_imbalance = arguments.positive("max_imbalance", max_imbalance, infinite=True)
        watch = Stopwatch(V.mesh.comm)
        self._name, self._spaces, self._wind = method, (V, Q, bcs), wind
        self._options = {"rtol": rtol, "max_iterations": max_iterations, **options}
        self._set_up(self._given, wind)
        self._last_load: tuple[Any, fem.Form] | None = None
        self.setup_seconds = watch.lap()

    @property
    def amg(self) -> str:
        """The multigrid that runs: "gamg", "boomeramg" or "none"."""
        return self._method.amg

    @plain_errors()
    def _set_up(self, given: dict[str, Any], wind: fem.Function | None) -> None:
        system = StokesSystem(*self._spaces, fields.numbers(given))
        reader = fields.FieldReader(system)
        system.update(reader.coefficients(given))
        arguments.check_anchored(system, system.coefficients)
        if wind is None:
            self._method = create_method(self._name, system, **self._options)
        else:
            operator = OseenOperator(system)
            operator.set(with_wind(system, system.coefficients, arguments.wind(wind, system)))
            method = create_for_oseen(self._name, operator, **self._options)
            method.set_up()
            self._method = method
        self._system, self._reader = system, reader

    def update(self, *, wind: fem.Function | None = None, **coefficients: float | Expr) -> None:
        """Change coefficients, as in ``update(tau=0.05)``, and reread all that are no numbers.

        The default method keeps its whole set-up while μτ stays within a factor of two, and beyond
        that, or for a field that has changed, builds only its multigrid levels again.
        With a wind, it keeps its preconditioner until that or the viscosity has changed by a tenth,
        or τ by a quarter. The other methods assemble anew.

        Args:
            wind: Takes the place of the solver's wind.

        Raises:
            InputError: If a name is unknown or a value is out of range. Nothing is changed then.
        """
        if unknown := sorted(coefficients.keys() - self._given):
            raise InputError(f"update takes {', '.join(self._given)}, not {', '.join(unknown)}")
        if wind is not None and self._wind is None:
            raise InputError("update takes a wind only if the solver was made with one")
        given, wind, system = self._given | coefficients, wind or self._wind, self._system
        if fields.varying(given) != fields.varying(self._given):
            self._set_up(given, wind)
        else:
            values = self._reader.coefficients(given)
            if values.tau != system.coefficients.tau or "tau" in fields.varying(given):
                arguments.check_anchored(system, values)
            if isinstance(operator := self._method.operator, OseenOperator):
                operator.set(with_wind(system, values, arguments.wind(wind, system)))
            self._method.update(values)
        self._given, self._wind = given, wind

    def solve(
        self,
        f: Any = None,
        guess: Solution | tuple[fem.Function, fem.Function] | None = None,
        *,
        monitor: Monitor | None = None,
    ) -> Solution:
        """Solve with the current boundary values.

        Args:
            f: A UFL vector expression, a linear form on ``V`` (compiled or not), or None for zero.
                A function in ``V`` is the quickest, since it needs no assembly.
            guess: An earlier solution, or a pair (u, p), to start from in place of zero.
            monitor: Called on all ranks with each iteration's number and relative residual.

        Raises:
            InputError: If the data are not finite, or flow into an enclosed domain.
            ConvergenceError: If the tolerance is not met. Its ``solution`` is what was reached.
        """
        system = self._system
        watch = Stopwatch(system.comm)
        rhs = lift(system, self._assemble(f), self._method.operator)
        self._check(rhs)
        start = None if guess is None else self._as_vector(guess)
        assembly_seconds = watch.lap()
        with Profile() as profile:
            x, outcome = self._method.solve_lifted(rhs, start, monitor)
        solve_seconds, net_flux = watch.lap(), rhs.net_flux
        blocks, phases = profile.results(system.comm)
        del rhs, start  # The functions take their memory.

        u, p = fem.Function(system.V, name="velocity"), fem.Function(system.Q, name="pressure")
        for function, values in zip((u, p), system.split(x), strict=True):
            set_owned(function, values)
        assert outcome.residual is not None
        solution = Solution(
            u=u,
            p=p,
            converged=outcome.converged,
            coupled=self._method.coupled,
            iterations=outcome.iterations,
            residual=outcome.residual,
            history=tuple(outcome.history),
            inner_iterations=outcome.inner_iterations,
            solve_seconds=solve_seconds,
            assembly_seconds=assembly_seconds,
            blocks=blocks,
            phases=phases,
            net_flux=net_flux,
            notices=(*self._method.notices, *outcome.notices),
        )
        if not outcome.converged:
            raise ConvergenceError(
                f"method={self._name} did not converge: residual {outcome.residual:.2e} after "
                f"{outcome.iterations} iterations, for rtol={self._method.rtol:g}; "
                + outcome.reason,
                solution,
            )
        return solution

    def _assemble(self, f: Any) -> Vector:
        if f is None:
            return np.zeros(self._system.n_u)
        if isinstance(f, fem.Function) and f.function_space == self._system.V:
            return self._system.mass(f.x.array[: self._system.n_u])
        if self._last_load is None or self._last_load[0] is not f:
            form = arguments.linear_form(f, self._system)
            if isinstance(form, ufl.Form) and not form.arguments():  # UFL drops a zero's
                return np.zeros(self._system.n_u)
            self._last_load = f, compile_form(form) if isinstance(form, ufl.Form) else form
        return assemble_owned(self._last_load[1])

    def _check(self, rhs: Lifted) -> None:
        system = self._system
        if not math.isfinite(system.norm(rhs.b)):
            raise InputError("f or the boundary values are not finite everywhere")
        if not system.floating:
            return
        nodes, normals = system.boundary_normals
        given = rhs.rows // system.dim
        on = np.isin(given, nodes)
        squares = np.bincount(np.searchsorted(nodes, given[on]), rhs.values[on] ** 2, nodes.size)
        total = system.comm.allreduce(np.sqrt(squares) @ np.linalg.norm(normals, axis=1))
        if total > 0 and abs(rhs.net_flux) > self._max_imbalance * total:
            raise InputError(
                f"the boundary values have a net outflow of {rhs.net_flux:.4g} "
                f"({abs(rhs.net_flux) / total:.1%} of ∫|u|), but the domain is enclosed. Balance "
                "them, leave an outlet without a condition, or raise max_imbalance."
            )

    def _as_vector(self, guess: Solution | tuple[fem.Function, fem.Function]) -> Vector:
        system = self._system
        pair = (guess.u, guess.p) if isinstance(guess, Solution) else guess
        arguments.check_guess(pair, system)
        return np.concatenate([pair[0].x.array[: system.n_u], pair[1].x.array[: system.n_p]])
