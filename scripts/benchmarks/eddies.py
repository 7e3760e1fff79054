"""The cost of a time step with the model of large eddies, beside that of a laminar one."""

import argparse
import time
from collections.abc import Sequence

from benchmarks.tables import markdown
from validation.eddies import vortex

_ROUND, _WARM_UP = 5, 2
"""The flows take turns after so many steps, and so many rounds come before the timing."""

_STRICT = "`wale`, at the laminar tolerances"
_MODELS = {"No model": "none", "`wale`": "wale", _STRICT: "wale"}


def main(argv: Sequence[str]) -> int:
    """Print the table. All continue one Taylor–Green vortex, with the same explicit steps."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark eddies", description=__doc__)
    parser.add_argument("--cubes", type=int, default=16, choices=range(2, 200), metavar="N")
    parser.add_argument("--start", type=float, default=4.5, help="the time until the comparison")
    parser.add_argument("--rounds", type=int, default=6, choices=range(1, 100), metavar="N")
    arguments = parser.parse_args(argv)
    if not arguments.start > 0:
        parser.error("--start must be positive")
    first = vortex(arguments.cubes, **{"time.end": 2 * arguments.start})
    first.start()
    while first.clock.t < arguments.start:
        first.advance()
    span: dict[str, object] = {
        "time.end": 1e3,
        "time.step": first.clock.last_step,
        "time.cfl": None,
    }
    span |= {"time.convection": "explicit"}
    flows = {n: vortex(arguments.cubes, **span, turbulence=each) for n, each in _MODELS.items()}
    for flow in flows.values():
        flow.restore(first.checkpoint())
    flows[_STRICT]._solver.aim(flows["No model"].rtol, second_order=True)
    seconds, iterations = dict.fromkeys(flows, 0.0), dict.fromkeys(flows, 0)
    for k in range(_WARM_UP + arguments.rounds):
        for name, flow in flows.items():
            began, counted = time.perf_counter(), k >= _WARM_UP
            iterations[name] += counted * sum(flow.advance() for _ in range(_ROUND))
            seconds[name] += counted * (time.perf_counter() - began)
    steps, laminar = _ROUND * arguments.rounds, next(iter(seconds.values()))
    rows = [
        [
            name,
            f"{iterations[name] / steps:.1f}",
            f"{1e3 * each / steps:.0f}",
            f"{each / laminar:.2f}",
        ]
        for name, each in seconds.items()
    ]
    if first.system.comm.rank == 0:
        print(f"{first.system.dofs:,} dofs, {steps} steps after t = {first.clock.t:.3g}\n")
        print(markdown(["Run", "Iterations", "ms a step", "Ratio"], rows))
    return 0
