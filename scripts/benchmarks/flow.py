"""The time error of the greatest lift on the cylinder 2D-3, against the wait for it."""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from benchmarks import curves, foam_cylinder, step
from benchmarks.splitting import Explicit, Usual
from benchmarks.tables import markdown
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.timing import Stopwatch
from stokes_gen._flow.measurements.forces import force_functionals
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._operator.spaces import Vector
from validation.benchmarks import example

_WINDOW = (5.6, 5.8)
"""The lift peaks between these times, and every run ends at the second."""

_TARGETS, _REFERENCE_STEP = (1e-3, 1e-5), 1e-3

type Lift = tuple[float, Vector, Vector]
"""A run's seconds, and some times with their lift coefficients."""


def _flow(refine: int, method: str = "fast", **time: Any) -> tuple[UnsteadyFlow, Stopwatch]:
    keys = {f"time.{key}": value for key, value in {"end": _WINDOW[1], **time}.items()}
    case, domain = example("cylinder_2d3", **keys, **{"mesh.refine": refine})
    watch = Stopwatch(MPI.COMM_WORLD)
    flow = UnsteadyFlow(case, domain, SolverOptions(method))
    flow.start()
    return flow, watch


def _ours(refine: int, value: float, key: str = "step", **settings: Any) -> Lift:
    settings[key] = value
    flow, watch = _flow(refine, **settings)
    flow.finish()
    series = flow.measurements.columns()
    return watch.lap(), series["time"], 20 * series["forces/cylinder"][:, 1]


def _peer(kind: type[Usual | Explicit], refine: int, step: float) -> Lift:
    """Hand over to a peer after three steps. It pays neither for those nor for its forces."""
    flow, watch = _flow(refine, step=step, convection="explicit")
    for _ in range(3):
        flow.advance()
    system, rows = flow.system, []
    on_x, on_reaction = force_functionals(system, flow.equations.data.facets("cylinder"))[1]
    watch.lap()
    peer, seconds = kind(flow), 0.0
    while peer.t < _WINDOW[1]:
        peer.step()
        if peer.t >= _WINDOW[0]:
            seconds += watch.lap()
            t, x, rate = peer.sample()
            past = rate - x[: system.n_u]
            parameters = flow.equations.parameters(t, rate=1.0, past_velocity=past)
            reaction = flow.problem.evaluate(x, parameters).reaction
            assert reaction is not None
            rows.append((t, 20 * (on_x @ x + on_reaction @ reaction)))
            watch.lap()
    times, lifts = np.array(rows).T
    return seconds, times, lifts


class Entrant(NamedTuple):
    """A scheme, and its steps or tolerances, from its longest useful one down."""

    title: str
    run: Callable[[int, float], Lift] | None
    values: Sequence[float]


_EXPLICIT = (8e-4, 4e-4)
"""With 8.5e-4, explicit convection blows up."""

ENTRANTS = {
    "auto": Entrant(
        "stokes-gen, by tolerance", partial(_ours, key="tolerance"), (1e-5, 1e-6, 1e-7, 1e-8)
    ),
    "order4": Entrant("stokes-gen, order 4", partial(_ours, order=4), (6e-3, 5e-3, 3.5e-3, 2.5e-3)),
    "order3": Entrant("stokes-gen, order 3", partial(_ours, order=3), (5e-3, 2.5e-3, 1.25e-3)),
    "order2": Entrant("stokes-gen, order 2", partial(_ours, convection="implicit"), (2e-3, 1e-3)),
    "explicit": Entrant("Explicit BDF2, coupled", partial(_ours, convection="explicit"), _EXPLICIT),
    "projection": Entrant(
        "Explicit BDF2, projection", partial(_ours, method="projection"), _EXPLICIT
    ),
    "usual": Entrant("DOLFINx, the usual splitting", partial(_peer, Usual), (2e-3, 1e-3, 5e-4)),
    "constant": Entrant("DOLFINx, constant matrices", partial(_peer, Explicit), _EXPLICIT),
    "pimple": Entrant("pimpleFoam", None, (4e-3, 2e-3, 1e-3)),
}

_OWN_LIMIT = ("usual", "pimple")
"""As their steps shrink, these tend to another lift than ours, so their two finest runs give it."""


def greatest(times: Vector, lifts: Vector) -> float:
    """Return the peak within the window, by a polynomial through the seven nearest samples."""
    k = int(np.where(times >= _WINDOW[0], lifts, -np.inf).argmax())
    near = slice(first := min(max(k - 3, 0), times.size - 7), first + 7)
    fitted = np.polynomial.Polynomial.fit(times[near], lifts[near], 6)
    return float(fitted.linspace(20_001)[1].max())


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    def entry(text: str) -> tuple[str, Sequence[float]]:
        name, _, listed = text.partition("=")
        values = [float(each) for each in listed.split(",")] if listed else None
        if name not in ENTRANTS or not all(0 < each < 0.02 for each in values or ()):
            raise argparse.ArgumentTypeError(f"{text!r} is no scheme with steps below 0.02")
        return name, values or ENTRANTS[name].values

    parser = argparse.ArgumentParser(prog="scripts/benchmark flow", description=__doc__)
    add = parser.add_argument
    schemes = f"{', '.join(ENTRANTS)}; by default all. order4=4e-3,2e-3 chooses the steps"
    add("schemes", nargs="*", type=entry, metavar="SCHEME", help=schemes)
    add("--refine", type=int, default=0, choices=range(4), metavar="N", help="refines our mesh")
    add("--reference", type=float, default=_REFERENCE_STEP, help="its step, at order 4")
    add("--openfoam", metavar="FOLDER", type=Path, help="a conda environment that has OpenFOAM")
    add("--plot", type=Path, default=Path("outputs/flow.svg"), help="where the curves are drawn")
    if MPI.COMM_WORLD.size > 1:
        parser.error("this benchmark runs on one rank")
    return parser.parse_args(argv)


def main(argv: Sequence[str]) -> int:
    """Print each run and a table, and draw the curves."""
    if any(word.startswith(("--spin-up", "--rounds")) for word in argv):
        return step.main(argv)
    arguments = _parse(argv)
    chosen = dict(arguments.schemes) or {name: each.values for name, each in ENTRANTS.items()}
    if not arguments.openfoam and chosen.pop("pimple", None):
        print("benchmark: OpenFOAM takes no part; see --openfoam", file=sys.stderr)
    reference = greatest(*_ours(arguments.refine, arguments.reference, order=4)[1:])
    print(f"The reference's greatest lift is {reference:.7f}.", flush=True)

    found, rows = {}, []
    for name, values in chosen.items():
        entrant = ENTRANTS[name]
        with tempfile.TemporaryDirectory() as folder:
            run = (
                partial(entrant.run, arguments.refine)
                if entrant.run
                else partial(foam_cylinder.lift, arguments.openfoam, Path(folder), window=_WINDOW)
            )
            runs = _runs(entrant.title, run, values)
        limit = reference
        if name in _OWN_LIMIT and len(runs) > 1:
            (long, _, coarse), (short, _, fine) = runs[-2:]
            limit = fine + (fine - coarse) / ((long / short) ** 2 - 1)
            print(f"{entrant.title} tends to {limit:.7f}.", flush=True)
        points = found[entrant.title] = [
            (seconds, abs(lift / limit - 1)) for _, seconds, lift in runs
        ]
        rows.append([entrant.title, *(wait(points, each) for each in _TARGETS)])
    curves.draw(arguments.plot, found, "Time error of the greatest lift", _TARGETS)
    print(f"\n{markdown(['Scheme', *(f'To {100 * each:g}%, s' for each in _TARGETS)], rows)}")
    print(f"\nThe curves are in {arguments.plot}.")
    return 0


def _runs(
    title: str, run: Callable[[float], Lift], values: Sequence[float]
) -> list[tuple[float, float, float]]:
    """Return the value, the seconds and the greatest lift of each run that arrives."""
    runs = []
    for value in values:
        try:
            seconds, *series = run(value)
        except ConvergenceError as error:
            print(f"{title}, {value:g}: failed: {error}", flush=True)
            continue
        runs.append((value, seconds, greatest(*series)))
        print(f"{title}, {value:g}: {runs[-1][2]:.7f} in {seconds:.1f} s", flush=True)
    return runs


def wait(points: Sequence[tuple[float, float]], target: float) -> str:
    """Return the seconds in which a curve comes within the target for good.

    Between two points, and past the last two, the curve is a straight line on logarithmic axes.
    """
    if not points:
        return "failed"
    above = [k for k, (_, error) in enumerate(points) if not error <= target]
    if not above:
        return f"{points[0][0]:.3g}"
    if len(points) == 1:
        return "not reached"
    first = min(above[-1], len(points) - 2)
    (before, larger), (after, smaller) = points[first : first + 2]
    if not larger > smaller > 0:
        return "not reached"
    share = math.log(larger / target) / math.log(larger / smaller)
    return f"{'about ' * (share > 1)}{before * (after / before) ** share:.3g}"
