"""Time what a user waits for, beside a release. Run it on idle cores."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import release_entries as entries
from benchmarks.release_entries import ROOT, Entry
from benchmarks.release_trees import Run, RunError, Tree, in_turns
from benchmarks.tables import markdown

RELEASE = "bd0b74d"

_HEADER = ["Problem", "Timed", "Dofs", "Ours, s", "Release, s", "Spread", "Ratio", "Goal", "Memory"]


@dataclass(frozen=True)
class Wait:
    """A problem, and what is timed of it.

    Attributes:
        timed: "solver" is the set-up plus the solve. "command" is a run from its start to its exit,
            with all its files, and "cold" is the same with an empty cache.
        goal: The largest ratio of our time to the release's that passes, if there is one.
        lean: Whether it must also take no more memory.
    """

    entry: Entry
    timed: str
    goal: float | None = None
    lean: bool = False


def waits(scratch: Path) -> dict[str, Wait]:
    """Return them by name."""
    cylinder, artery = entries.example("cylinder_3d1z"), Entry(case=scratch / "vessel.yaml")
    cube = Entry(("mesh=cube", "mesh.size=0.1", "mesh.refine=2"))
    return {
        "million": Wait(Entry(("mesh.refine=3",)), "solver", 1 / 2.5),
        "four_million": Wait(Entry(("mesh.refine=4",)), "solver", 1 / 2.5),
        "refined_cube": Wait(cube, "solver", 1 / 2.5),
        "file_2d": Wait(Entry(box=(scratch / "square.msh", 2, 1 / 310)), "solver", 1 / 2),
        "file_3d": Wait(Entry(box=(scratch / "cube.msh", 3, 1 / 38)), "solver", 1 / 2),
        "default": Wait(Entry(), "command", 0.6),
        "cylinder": Wait(cylinder, "command", 0.6),
        "artery": Wait(artery, "command", 0.6),
        "large": Wait(Entry(("mesh.refine=5", "ranks=2")), "command", 0.45, lean=True),
        "cold_default": Wait(Entry(), "cold"),
        "cold_cylinder": Wait(cylinder, "cold"),
    }


def judge(wait: Wait, ours: Sequence[Run], theirs: Sequence[Run]) -> tuple[list[str], list[str]]:
    """Return the cells of a row after its name, and the goals that it misses."""
    times = [
        [run.seconds if wait.timed == "solver" else run.wall for run in runs]
        for runs in (ours, theirs)
    ]
    mine, other = map(statistics.median, times)
    spread = max((max(each) - min(each)) / statistics.median(each) for each in times)
    memory = [statistics.median(run.memory for run in runs) for runs in (ours, theirs)]
    faults = []
    if wait.goal and mine > wait.goal * other:
        faults.append(f"it takes {mine / other:.2f} of the release's time")
    if wait.lean and memory[0] > memory[1]:
        faults.append(f"it takes {memory[0] / memory[1]:.2f} times the release's memory")
    if lacking := sorted(theirs[0].files - ours[0].files):
        faults.append(f"it does not write {', '.join(lacking)}")
    cells = [
        wait.timed,
        f"{ours[0].dofs:,}",
        f"{mine:.3g}",
        f"{other:.3g}",
        f"{spread:.0%}" if len(ours) > 1 else "one run",
        f"{mine / other:.2f}",
        f"{wait.goal:.2g}" + " **missed**" * bool(faults) if wait.goal else "",
        f"{memory[0] / memory[1]:.2f}",
    ]
    return cells, faults


def _checked_out(folder: Path) -> Path:
    """Unpack the release from this clone's history."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise RunError(f"this clone lacks {RELEASE}; name a checkout of it with --release")
    folder.mkdir()
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def _parse(argv: Sequence[str], names: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/benchmark wait", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(names)}; by default all")
    add("--release", type=Path, metavar="PATH", help=f"its checkout; by default one of {RELEASE}")
    add("--rounds", type=int, default=5, help="the runs of which each time is the median")
    arguments = parser.parse_intermixed_args(argv)
    if arguments.rounds < 1:
        parser.error("--rounds must be positive")
    if unknown := set(arguments.names) - set(names):
        parser.error(f"unknown entry {min(unknown)!r}; choose from {', '.join(names)}")
    return arguments


def main(argv: Sequence[str]) -> int:
    """Print the table; return 1 if a goal is missed or a run fails."""
    with tempfile.TemporaryDirectory() as scratch:
        known, rows, faults = waits(Path(scratch)), [], []
        arguments = _parse(argv, list(known))
        try:
            trees = Tree(ROOT), Tree(arguments.release or _checked_out(Path(scratch, "release")))
            for name in arguments.names or known:
                wait = known[name]
                whole, cold = wait.timed != "solver", wait.timed == "cold"
                runs = in_turns(trees, wait.entry, arguments.rounds, whole=whole, cold=cold)
                cells, missed = judge(wait, *runs)
                rows.append([name, *cells])
                faults += [f"{name}: {each}" for each in missed]
                print(" | ".join(rows[-1]), file=sys.stderr, flush=True)
        except RunError as error:
            faults.append(str(error))
    if rows:
        print(markdown(_HEADER, rows))
    for fault in faults:
        print(f"benchmark: {fault}", file=sys.stderr)
    return int(bool(faults))
