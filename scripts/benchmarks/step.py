"""The cost and the accuracy of a time step on the shedding cylinder, beside splitting schemes."""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import ufl
from mpi4py import MPI

from benchmarks.splitting import Explicit, Usual
from stokes_gen._flow.case.model import Time
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.schemes.scheme import Plan
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.spaces import Vector
from validation.benchmarks import example, shedding

_STEP = 5e-4

_ROUND = 20
"""The schemes take turns after this many steps, so that they share any change in the load."""


@dataclass
class _Scheme:
    step: Callable[[], object]
    solution: Callable[[], Vector]
    seconds: float = 0.0


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark step", description=__doc__)
    parser.add_argument("--spin-up", type=float, default=1.0, help="time until the comparison")
    parser.add_argument("--rounds", type=int, default=33, help=f"of {_ROUND} steps each")
    arguments = parser.parse_args(argv)
    if arguments.spin_up <= 0 or arguments.rounds < 1:
        parser.error("--spin-up and --rounds must be positive")
    if MPI.COMM_WORLD.size > 1:
        parser.error("this benchmark runs on one rank")
    case, domain = example("cylinder_2d2")
    step, steps = _STEP, arguments.rounds * _ROUND
    begin = max(round(arguments.spin_up / step), 3) * step

    def flow(method: str, span: Time, start: Checkpoint) -> UnsteadyFlow:
        made = UnsteadyFlow(replace(case, time=span), domain, SolverOptions(method))
        made.restore(start)
        return made

    spin_up = shedding(begin, step)
    start, span = spin_up.checkpoint(), Time(begin + steps * step, step, convection="explicit")
    reference = flow("fast", replace(span, step=step / 5), start)
    reference.finish()

    coupled, projection = flow("fast", span, start), flow("projection", span, start)
    bare = flow("fast", span, start)
    usual, explicit = Usual(spin_up), Explicit(spin_up)
    schemes = {
        "Coupled, explicit BDF2": _Scheme(coupled.advance, partial(_solution, coupled)),
        "Coupled, measuring nothing": _Scheme(
            partial(_bare_step, bare, step), partial(_solution, bare)
        ),
        "`method=projection`": _Scheme(projection.advance, partial(_solution, projection)),
        "DOLFINx, the usual splitting": _Scheme(usual.step, usual.solution),
        "DOLFINx, constant matrices": _Scheme(explicit.step, explicit.solution),
    }
    for _ in range(arguments.rounds):
        for scheme in schemes.values():
            began = time.perf_counter()
            for _ in range(_ROUND):
                scheme.step()
            scheme.seconds += time.perf_counter() - began

    print(f"{spin_up.system.dofs:,} dofs, {steps} steps of {step:g} from t = {begin:g}\n")
    print("| Scheme | ms a step | Ratio | Velocity error | Pressure error |\n|---|---|---|---|---|")
    first = next(iter(schemes.values()))
    for name, scheme in schemes.items():
        u_error, p_error = _errors(reference, scheme.solution())
        cost = f"{1e3 * scheme.seconds / steps:.2f} | {scheme.seconds / first.seconds:.2f}"
        print(f"| {name} | {cost} | {u_error:.1e} | {p_error:.1e} |")
    return 0


def _bare_step(flow: UnsteadyFlow, step: float) -> None:
    """Advance as the peers do: without the CFL number, forces, probes and norms."""
    assert flow.state
    levels = flow.scheme.step(flow.state.t + step, Plan(2, False, 2))
    flow.scheme.accept(levels)
    flow.state = levels[0]


def _solution(flow: UnsteadyFlow) -> Vector:
    assert flow.state
    return flow.state.x


def _errors(reference: UnsteadyFlow, x: Vector) -> tuple[float, float]:
    """Return the L² distances of velocity and pressure from the reference's, relative to them."""
    system = reference.system
    M = assemble(ufl.TrialFunction(system.Q) * ufl.TestFunction(system.Q) * system.dx)
    left, right = M.createVecs()

    def norms(vector: Vector) -> Vector:
        u, right.array[:] = system.split(vector)
        M.mult(right, left)
        return np.sqrt([u @ system.mass(u), left.dot(right)])

    u_error, p_error = norms(x - _solution(reference)) / norms(_solution(reference))
    return u_error, p_error
