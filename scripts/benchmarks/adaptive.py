"""True error against time on adapted meshes and on uniform ones, and the cost of an error bar."""

import argparse
import itertools
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

import mesh_gen
from benchmarks import envelopes, foam_channel
from benchmarks.accuracy import ours, timed
from benchmarks.envelopes import ADAPTIVE, Point
from benchmarks.tables import markdown
from stokes_gen._flow.case import build_case
from validation import known
from validation.bars import solved
from validation.known import Known

type Result = tuple[float, int, float]
"""Seconds, dofs and the quantity's value."""

_SOLVERS = (ADAPTIVE, "uniform", "one size", "NGSolve", "simpleFoam")

_GROWTH = 2.0
"""Each uniform mesh has about so many times the cells of the last."""

_TINY = 2.0
"""The factor on the cell sizes for a run that only loads code."""

_ROUND_ENOUGH = 0.6
"""With one cell size, a greater factor leaves too few cells around the cylinder."""

_ROUNDING = 1e-9

_REPEATS = 7
"""The times of a flow and of its bar are the medians of so many."""


class Race(NamedTuple):
    """A flow's quantity.

    Attributes:
        accuracy: What the adaptive run is asked for.
        coarsest: The factor on the cell sizes with which the uniform meshes start.
        orders: NGSolve's.
        seconds: No uniform mesh is tried that is expected to take longer.
    """

    title: str
    flow: Known
    quantity: str
    accuracy: float
    coarsest: float
    orders: tuple[int, ...]
    seconds: float

    @property
    def dim(self) -> int:
        return len(self.flow.keys["boundaries"]["inlet"]["velocity"])

    @property
    def curved(self) -> bool:
        """Whether it has a curved wall, toward which its geometry's cells then shrink."""
        return "Mesh.MeshSizeFromCurvature" in self.flow.text()


RACES = {
    "orifice": Race("Orifice, pressure", known.ORIFICE, "pressure", 1e-3, 2, (3, 6), 10),
    "cylinder": Race("Cylinder 2D-1, lift", known.CYLINDER, "lift", 1e-5, 2, (4, 6, 8), 10),
    "cylinder_3d": Race("Cylinder 3D-1Z, drag", known.CYLINDER_3D, "drag", 1e-4, 1.26, (3, 4), 30),
}
BARS = {
    "Cylinder 2D-1": (known.CYLINDER, "drag", 0.3),
    "Orifice": (known.ORIFICE, "pressure", 0.35),
    "Heated cavity": (known.HEATED_CAVITY, "nusselt", 0.2),
    "Cylinder 3D-1Z": (known.CYLINDER_3D, "drag", 0.55),
}
"""A flow, its quantity, and the factor on its cell sizes that gives a mesh like the examples'."""


def _adapted(race: Race) -> Iterable[Result]:
    """Return the rounds of one run. Their clock starts before the first mesh."""
    flow, name = race.flow, race.quantity
    solved(flow.domain(_TINY), flow.case(name, accuracy=0.1))
    keys = flow.case(name, accuracy=race.accuracy)
    whole, rounds = timed(lambda: solved(flow.domain(), keys))
    series = rounds.ledger.columns()
    seconds = series["seconds"] + whole - rounds.ledger.elapsed
    return zip(seconds, series["dofs"], series[f"quantities/{name}"], strict=True)


def _uniform(race: Race, degree: int, split: bool, factor: float) -> Result:
    """Solve without error bars, on cells that are curved to the velocity's degree.

    Args:
        split: Whether gmsh makes a coarse mesh, whose edges are then halved until they fit.
    """
    flow, halvings = race.flow, split * max(math.floor(-math.log2(factor) + _ROUNDING), 0)
    if race.curved:
        flow = replace(flow, script=f"{flow.script}Mesh.ElementOrder = {degree};")
    case = build_case(flow.case(race.quantity))
    case = replace(case, error_bars=False, solver={"element": f"P{degree}P{degree - 1}"})
    with tempfile.TemporaryDirectory() as folder:
        path, text = Path(folder, "uniform.geo"), flow.text(factor * 2**halvings)
        try:
            path.write_text(text)
            meshing, domain = timed(lambda: mesh_gen.read(path, refine=halvings))
        except mesh_gen.MeshError as error:  # The peer is not charged for this attempt.
            print(f"benchmark: meshing again with gmsh's optimiser: {error}", file=sys.stderr)
            path.write_text(f"{text}\nMesh.HighOrderOptimize = 2;\n")
            meshing, domain = timed(lambda: mesh_gen.read(path, refine=halvings))
    seconds, found = ours(case, domain)
    values = found.measurements.columns()[f"quantities/{race.quantity}"]
    return meshing + seconds, found.system.dofs, values[-1]


def _ngsolve(python: str, flow: str, order: int, factor: float) -> Result:
    command = [python, "-P", str(Path(__file__).with_name("ngsolve_channel.py"))]
    job = json.dumps({"flow": flow, "order": order, "factor": factor})
    seconds, dofs, value = json.loads(
        subprocess.check_output(command, input=job, text=True).splitlines()[-1]
    )
    return seconds, dofs, value


def _refined(solve: Callable[[float], Result], race: Race, factor: float) -> Iterator[Result]:
    """Yield the results on ever finer meshes, for as long as the time allows."""
    while True:
        yield (result := solve(factor))
        if _GROWTH * result[0] > race.seconds:
            return
        factor /= _GROWTH ** (1 / race.dim)


def _entrants(
    name: str, race: Race, arguments: argparse.Namespace
) -> Iterator[tuple[str, Iterable[Result]]]:
    chosen = arguments.solvers
    if ADAPTIVE in chosen:
        yield ADAPTIVE, _adapted(race)
    ways = itertools.product((2, 3), (False, True) if race.dim == 2 else (False,))
    for degree, split in ways if "uniform" in chosen else ():
        solve = partial(_uniform, race, degree, split)
        solve(1 / 2 if split else race.coarsest)
        way = f"uniform, P{degree}/P{degree - 1}{', split' * split}"
        yield way, _refined(solve, race, 1 / 2 if split else race.coarsest)
    if "one size" in chosen and race.curved:
        flow = replace(race.flow, script="Mesh.MeshSizeFromCurvature = 0;")
        solve = partial(_uniform, race._replace(flow=flow), 3, False)
        _uniform(race, 3, False, race.coarsest)
        yield "one size, P3/P2", _refined(solve, race, _ROUND_ENOUGH)
    if "NGSolve" in chosen and arguments.ngsolve:
        for order in arguments.orders or race.orders:
            solve = partial(_ngsolve, arguments.ngsolve, name, order)
            yield f"NGSolve, order {order}", _refined(solve, race, race.coarsest)
    if "simpleFoam" in chosen and arguments.openfoam and name == "cylinder":
        truth = race.flow.answers[race.quantity].value
        solve = partial(foam_channel.lift, arguments.openfoam.absolute(), truth=truth)
        yield "simpleFoam", _refined(solve, race, race.coarsest)


def _stored(file: Path) -> dict[str, list[Point]]:
    curves = json.loads(file.read_text()) if file.exists() else {}
    return {name: [Point(*each) for each in points] for name, points in curves.items()}


def _run(name: str, arguments: argparse.Namespace) -> str:
    """Measure a flow's curves, store them with its earlier ones, and return the table of all."""
    race, file = RACES[name], arguments.folder / f"{name}.json"
    race = race._replace(seconds=arguments.seconds or race.seconds)
    answer, curves = race.flow.answers[race.quantity], _stored(file)
    for solver, results in _entrants(name, race, arguments):
        curves[solver] = []
        for seconds, dofs, value in results:
            error = max(abs(value - answer.value), answer.uncertainty) / abs(answer.value)
            curves[solver].append(Point(float(seconds), int(dofs), float(error)))
            print(f"{solver}: {dofs:,.0f} dofs, {seconds:.3g} s, {error:.1e}", file=sys.stderr)
            file.write_text(json.dumps(curves))
    return envelopes.table(curves) if ADAPTIVE in curves else f"No run of {ADAPTIVE} is stored."


def _bars() -> str:
    rows = []
    for title, (flow, name, factor) in BARS.items():
        solved(flow.domain(max(factor, 1)), flow.case(name))
        domain, times = flow.domain(factor), []
        for _ in range(_REPEATS):
            whole, rounds = timed(solved, domain, flow.case(name))
            times.append((whole - rounds.seconds["error bars"], rounds.seconds["error bars"]))
        if doubt := rounds.best.doubts.get(name):
            print(f"benchmark: {title}: {doubt}", file=sys.stderr)
        (own, bar), dofs = np.median(times, axis=0), rounds.best.flow.system.dofs
        figures = [f"{own:.2g}", f"{bar:.2g}", f"{bar / own:.1f}"]
        rows.append([title, name, f"{dofs:,}", *figures])
    return markdown(["Flow", "Quantity", "Dofs", "Flow, s", "Error bar, s", "Ratio"], rows)


def main(argv: Sequence[str]) -> int:
    """Print the tables, and draw the curves."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark adaptive", description=__doc__)
    add, parts = parser.add_argument, [*RACES, "bars"]
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; by default all")
    add("--solvers", nargs="*", choices=_SOLVERS, default=_SOLVERS, help="those to measure anew")
    add("--seconds", type=float, help="about the longest that one uniform mesh may take")
    add("--ngsolve", metavar="PYTHON", help="a Python that has NGSolve")
    add("--orders", nargs="+", type=int, choices=range(2, 11), metavar="K", help="NGSolve's")
    add("--openfoam", metavar="FOLDER", type=Path, help="a conda environment that has OpenFOAM")
    add(
        "--folder",
        type=Path,
        default=Path("outputs/adaptive"),
        help="keeps the plot, and each curve until it is measured anew",
    )
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    if MPI.COMM_WORLD.size > 1:
        parser.error("this benchmark runs on one rank")
    chosen = arguments.parts or parts
    for solver, option in (("NGSolve", "ngsolve"), ("simpleFoam", "openfoam")):
        if chosen != ["bars"] and solver in arguments.solvers and not getattr(arguments, option):
            print(f"benchmark: {solver} takes no part; see --{option}", file=sys.stderr)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for part in chosen:
        print(f"## {part}\n\n{_bars() if part == 'bars' else _run(part, arguments)}\n", flush=True)
    stored = {race.title: _stored(arguments.folder / f"{n}.json") for n, race in RACES.items()}
    if panels := {title: curves for title, curves in stored.items() if curves}:
        envelopes.draw(plot := arguments.folder / "adaptive.svg", panels)
        print(f"The curves are in {plot}.")
    return 0
