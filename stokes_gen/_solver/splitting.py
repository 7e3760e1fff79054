"""The rotational pressure correction of Timmermans, Minev and Van De Vosse (1996).

The study times it on the published methods' parts, and flows run it on the default method's.
"""

from typing import Protocol

from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.profile import block


class Parts(Protocol):
    """The three solves of a split step. Each improves its second argument in place."""

    system: StokesSystem

    def velocity(self, b: Vector, u: Vector, monitor: Monitor | None) -> Outcome:
        """Solve Π A u = b."""

    def poisson(self, b: Vector, psi: Vector) -> Outcome:
        """Solve L_Q ψ = b."""

    def mass(self, b: Vector, q: Vector) -> Outcome:
        """Solve M_Q q = b."""


def split_step(
    parts: Parts,
    b: Vector,
    x: Vector,
    increments: dict[str, Vector],
    monitor: Monitor | None = None,
    from_zero: bool = False,
) -> Outcome:
    """Advance x = (U, P) in place, for b = (F, G). U does not come out divergence-free. Collective.

        A U = F + BᵀP,   L_Q ψ = G − B U,   M_Q q = B U − G,   P ← P + ψ/τ − μ q

    Args:
        increments: Guesses for "psi" and "q", which are improved in place.
        from_zero: Whether x is zero and F is free, as for a correction. That saves a product.

    Returns:
        The velocity solve's outcome, with the others' among its inner iterations and its reason.
    """
    system, coefficients = parts.system, parts.system.coefficients
    (F, G), (U, P) = system.split(b), system.split(x)

    def named(name: str, outcome: Outcome) -> Outcome:
        if not outcome.converged:
            outcome.reason = f"in the {name} solve, {outcome.reason}"
        return outcome

    with block("system_product"):
        load = F if from_zero else system.free(F + system.gradient(P))
    whole = named("velocity", parts.velocity(load, U, monitor))
    whole.residual, whole.residual_vector = None, None
    with block("system_product"):
        defect = G - system.divergence(U)
        system.remove_net_flux(defect)
    for name, solve, right, increment, weight in (
        ("poisson", parts.poisson, defect, increments["psi"], 1 / coefficients.tau),
        ("mass", parts.mass, -defect, increments["q"], -coefficients.mu),
    ):
        if weight and whole.converged:
            outcome = named(name, solve(right, increment))
            P += weight * increment
            whole.inner_iterations[name] = outcome.iterations
            whole.converged, whole.reason = outcome.converged, outcome.reason
            whole.notices += outcome.notices
    return whole
