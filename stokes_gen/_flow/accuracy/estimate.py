"""The corrected value and the error bar of each quantity of a steady flow."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import largest
from stokes_gen._flow.accuracy.functionals import Functional, has_functional
from stokes_gen._flow.accuracy.level import SOLVED, Level, Trial
from stokes_gen._flow.accuracy.remainder import Remainder
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.quantity import SCALAR_MEASURES, Quantity
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import Cubic, SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.spaces import Reals, Vector

type Marks = NDArray[np.bool_]

_COARSE_REDUCTION, _FINE_REDUCTION = 1e-6, 0.1
"""Of the quadratic adjoint's residual, and of what that leaves of the cubic adjoint's equations."""

_UNSOLVED = 0.1
"""The last correction rests on a rough adjoint, so this share of it counts as an error."""

_MINOR, _MORE_STEPS = 0.3, 3
"""While that is above this share of the rest of a bar, the cubic flow takes up to so many steps."""

_UNRESOLVED = 0.1
"""If the two elements' flows differ by more than this share, neither is near the true one."""

_JUMP = 0.1
"""A field jumps where the two elements' values differ by this share of its range."""

_UNBOUNDED = (
    "it is measured where the given values jump, so it grows without bound as the mesh is refined"
)

_DIFFERENCE = 1e-6
"""The relative step of a formula's difference quotient."""


@dataclass(frozen=True)
class Estimate:
    """One quantity's.

    Attributes:
        value: The corrected one; or the flow's own, if there is no bar.
        bar: A bound on its error, or NaN.
        doubt: Why that cannot be trusted, or "".
        hopeless: Whether no finer mesh can lift that doubt.
        shape: The part of the bar that is due to the boundary's shape.
        errors: The bar's parts at the corners of the owned cells.
        roughness: At each of those, near 1 for a singularity and near 0 for a smooth flow.
    """

    value: float
    bar: float = math.nan
    doubt: str = ""
    hopeless: bool = False
    shape: float = 0.0
    errors: Reals = field(default_factory=lambda: np.zeros(0))
    roughness: Reals = field(default_factory=lambda: np.zeros(0))


class _NoEstimate(Exception):
    """Raised on all ranks, with the reason."""


def estimate(
    flow: SteadyFlow, progress: Progress | None = None, fits: bool = True
) -> dict[str, Estimate]:
    """Return those of a solved flow's quantities. Collective.

    The flow is found with the other element too, by Newton's steps. The cubic one gives the value,
    and the difference of the two with the adjoints gives its error. If the case asks for
    sensitivities, the flow keeps the cubic one as its ``cubic``.

    Args:
        fits: Whether the memory holds both.
    """
    found, wanted = dict[str, Estimate](), dict[str, Quantity]()
    for name, quantity in flow.case.quantities.items():
        values = flow.measurements.latest(quantity.reads)
        found[name] = plain = Estimate(quantity.evaluate(values), hopeless=True)
        if not all(has_functional(path) for path, _ in quantity.reads):
            found[name] = replace(plain, doubt="it measures the computation, and not the flow")
        elif not np.isfinite(formula_slopes(quantity, np.array(values))).all():
            found[name] = replace(plain, doubt="its formula has no derivative at these values")
        else:
            wanted[name] = quantity
    try:
        if not fits:
            raise _NoEstimate("the memory does not hold the flow with both elements")
        return found | (_Estimator(flow, wanted, progress).run() if wanted else {})
    except (_NoEstimate, InputError, OutOfRangeError) as error:
        return found | {name: Estimate(found[name].value, doubt=str(error)) for name in wanted}


class _Estimator:
    def __init__(
        self,
        flow: SteadyFlow,
        quantities: Mapping[str, Quantity],
        progress: Progress | None,
    ) -> None:
        self._quantities, self._rtol, self._progress = quantities, flow.rtol, progress
        self._flow = flow
        case, domain = for_quantities(flow.case, quantities), flow.domain
        scalars, cubic = bool(case.scalars), flow.system.degree == 3
        options = SolverOptions(element="P2P1" if cubic else "P3P2", rtol=flow.rtol)
        twin = Trial(case, domain, options, quiet=True)
        own, other = (Level(each, scalars) for each in (flow, twin))
        own.now = own.evaluate(flow.solution)
        start = other.evaluate(other.state_of(own))
        if not other.approach(start, progress):
            raise _NoEstimate(
                f"no flow with {options.element} elements lies near this one, so the mesh is too "
                "coarse to judge it"
            )
        other.measure()
        self._low, self._high = low, high = (other, own) if cubic else (own, other)
        self._start = high.evaluate(high.state_of(low)) if cubic else start
        self._remainder, self._solved = (
            Remainder(low, high, self._start.r, domain.refinements),
            cubic,
        )

    def run(self) -> dict[str, Estimate]:
        low, high, coarse, fine = self._low, self._high, {}, {}
        slopes = {
            name: formula_slopes(each, np.array(high.values(each.reads)))
            for name, each in self._quantities.items()
        }
        low.transpose()
        for name, quantity in self._quantities.items():
            functional = low.functional(quantity.reads, slopes[name])
            coarse[name] = self._adjoint(low, functional, None, _COARSE_REDUCTION)
        high.transpose()
        for name, quantity in self._quantities.items():
            functional = high.functional(quantity.reads, slopes[name])
            guess = high.vector_of(low, coarse[name])
            fine[name] = self._adjoint(high, functional, guess, _FINE_REDUCTION)
        found = {name: self._judged(name, coarse[name], fine[name]) for name in fine}
        for _ in range(_MORE_STEPS * (not self._solved)):
            if all(self._unsolved(fine[name]) <= _MINOR * each.bar for name, each in found.items()):
                break
            high.improve(self._progress)
            high.measure()
        if self._flow.case.sensitivities and not self._solved:
            self._flow.cubic = Cubic(high.flow, high.now.x, fine)
        return {name: self._finished(name, found[name], fine[name], slopes[name]) for name in fine}

    def _adjoint(
        self, level: Level, functional: Functional, guess: Vector | None, reduction: float
    ) -> Vector:
        if not np.isfinite(level.system.norm(functional.on_state + functional.on_rows)):
            raise _NoEstimate("a quantity's formula has no derivative at these values")
        z, outcome = level.adjoint(functional, guess, reduction)
        if not (outcome.converged or outcome.history[-1] <= _FINE_REDUCTION * outcome.history[0]):
            raise _NoEstimate(f"the adjoint problem did not converge: {outcome.reason}")
        return z

    def _judged(self, name: str, coarse: Vector, fine: Vector) -> Estimate:
        """Return an estimate with the errors of the mesh alone."""
        quantity, levels = self._quantities[name], (self._low, self._high)
        before, value = (quantity.evaluate(each.values(quantity.reads)) for each in levels)
        removed, left, sources = self._remainder.of_elements(coarse, fine)
        shape = self._remainder.of_shape(fine)
        # Boundary values and the measurement itself have errors too, which no residual shows.
        change = value + self._high.dot(fine, self._high.now.r) - before
        unseen = abs(change - removed.net) * left.scatter / (removed.scatter or math.inf)
        cells = self._at_corners(sources.errors, bound := left.bound + unseen)
        errors = cells + self._at_corners(abs(shape.values), shape.bound)
        roughness = sources.roughness[self._remainder.vertices.cells]
        doubtful = not (self._unresolved or all(_is_bounded(path) for path, _ in quantity.reads))
        unbounded = doubtful and self._unbounded(coarse, fine)
        return Estimate(
            value,
            bound + shape.bound,
            doubt=self._unresolved or _UNBOUNDED * unbounded,
            hopeless=unbounded,
            shape=shape.bound,
            errors=errors,
            roughness=roughness * cells / np.where(errors > 0, errors, 1),
        )

    def _finished(self, name: str, found: Estimate, adjoint: Vector, slopes: Vector) -> Estimate:
        """Return it with the last correction, and with the errors of the solves."""
        high, quantity = self._high, self._quantities[name]
        values = high.values(quantity.reads)
        value = quantity.evaluate(values) + high.dot(adjoint, high.now.r)
        unsolved = self._unsolved(adjoint) + self._rtol * float(abs(slopes * values).sum())
        return replace(found, value=value, bar=found.bar + unsolved)

    def _unsolved(self, adjoint: Vector) -> float:
        return _UNSOLVED * abs(self._high.dot(adjoint, self._high.now.r))

    def _at_corners(self, shares: Vector, bar: float) -> Reals:
        """Return a bar's parts at the cells' corners, in proportion to the vertices' shares."""
        parts = self._remainder.vertices.at_corners(shares)
        return parts * bar / (self._low.system.comm.allreduce(parts.sum()) or math.inf)

    @cached_property
    def _unresolved(self) -> str:
        high = self._high
        if high.problem.norm(self._start).size <= SOLVED:
            return ""
        step = (high.now.x - self._start.x)[: high.unknowns.size]
        if (change := high.problem.step_norm(high.now.x)(step)) > _UNRESOLVED:
            return (
                f"the flows with quadratic and cubic elements differ by {change:.0%}, so the mesh "
                "does not resolve it"
            )
        return ""

    def _unbounded(self, coarse: Vector, fine: Vector) -> bool:
        """Return whether the flow's boundary values and the adjoint jump at the same vertex."""
        low, high = self._low, self._high
        given = np.array([high.system.constraints.fixed.all(axis=1), *~high.unknowns.free_scalars])
        flows = self._jumps(low.now.x[: low.unknowns.size], high.now.x, given)
        both = flows & self._jumps(coarse, fine, given | True)
        return bool(high.system.comm.allreduce(bool(both.any())))

    def _jumps(self, coarse: Vector, fine: Vector, among: Marks) -> Marks:
        """Return for each field the vertices beside which the two elements' values differ much."""
        high, found, comm = self._high, [], self._high.system.comm
        fields = map(high.nodal, (high.vector_of(self._low, coarse), fine))
        for a, b, chosen in zip(*fields, among, strict=True):
            span = largest(comm, b.max(initial=-np.inf)) + largest(comm, (-b).max(initial=-np.inf))
            differing = chosen & (abs(a - b).max(axis=1) > _JUMP * span)
            found.append(self._remainder.vertices.shares(high.system.V, 1.0 * differing) > _JUMP)
        return np.array(found)


def formula_slopes(quantity: Quantity, values: Vector) -> Vector:
    """Return a formula's derivatives in its measurements."""
    steps = np.diag(_DIFFERENCE * np.where(values == 0, 1, abs(values)))
    changes = [quantity.evaluate(values + s) - quantity.evaluate(values - s) for s in steps]
    return np.asarray(changes / (2 * steps.diagonal()))


def _is_bounded(path: str) -> bool:
    """Return whether a measurement is of values alone. Only gradients and pressures have poles."""
    at_probe = path.startswith("probes/") and not path.endswith("/pressure")
    return at_probe or path.startswith(("kinetic_energy", "flow_rates/", SCALAR_MEASURES))


def _reads_scalars(case: Case, quantity: Quantity) -> bool:
    return any(
        path.startswith(("fluxes/", SCALAR_MEASURES))
        or (path.startswith("probes/") and path.endswith(f"/{name}"))
        for path, _ in quantity.reads
        for name in case.scalars
    )


def for_quantities(case: Case, names: Collection[str]) -> Case:
    """Return a case without its scalars, unless some of its quantities depend on those."""
    if case.active or any(_reads_scalars(case, case.quantities[name]) for name in names):
        return case
    kept = {n: each for n, each in case.quantities.items() if not _reads_scalars(case, each)}
    return replace(case, scalars={}, quantities=kept)
