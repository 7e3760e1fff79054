"""Compare this code's answers and times with those of a checkout of a release."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import release_entries as entries
from benchmarks.release_entries import ROOT, Entry
from benchmarks.release_history import largest_difference
from benchmarks.release_trees import Run, RunError, Tree, in_turns
from benchmarks.tables import markdown

SLOWEST = 1.1
"""The largest ratio of this code's median time to the release's that passes."""

ERROR_OVER_TOLERANCE = 1000
"""A tolerance bounds a residual, or one step's error. The answer's error is up to so many times
larger, because the matrix amplifies a residual, and because the errors of the steps add up."""

type Verdict = tuple[list[str], str | None]
"""The cells of an entry's row after its name, and what is wrong with it, if anything."""

_HEADERS = {
    "answers": ["Example", "Largest difference", "In", "Tolerance", "Limit", "Iterations"],
    "times": ["Problem", "Dofs", "Iterations", "Ours, s", "Release, s", "Spread", "Ratio"],
}


def judge_answers(ours: Run, theirs: Run, time_tolerance: float | None, rho: float) -> Verdict:
    """Compare what two runs have measured. Without a time tolerance, the solver's counts."""
    difference, quantity = largest_difference(ours, theirs, rho)
    tolerance = time_tolerance or theirs.rtol
    limit = ERROR_OVER_TOLERANCE * tolerance
    passed = difference <= limit
    cells = [
        f"{difference:.1e}",
        quantity,
        f"{tolerance:.0e} ({'time' if time_tolerance else 'solver'})",
        f"{limit:.0e}" + ("" if passed else " **missed**"),
        f"{ours.iterations}, {theirs.iterations}",
    ]
    return cells, None if passed else f"{quantity} differs by {difference:.1e}"


def judge_times(ours: Sequence[Run], theirs: Sequence[Run]) -> Verdict:
    """Compare the median times. The spread is the larger of the two ranges over their medians."""
    times = [[run.seconds for run in runs] for runs in (ours, theirs)]
    mine, other = map(statistics.median, times)
    spread = max((max(each) - min(each)) / statistics.median(each) for each in times)
    passed = mine <= SLOWEST * other
    cells = [
        f"{ours[0].dofs:,}",
        f"{ours[0].iterations}, {theirs[0].iterations}",
        f"{mine:.3g}",
        f"{other:.3g}",
        f"{spread:.0%}" if len(ours) > 1 else "one run",
        f"{mine / other:.2f}" + ("" if passed else " **slower**"),
    ]
    return cells, None if passed else f"it takes {mine / other:.2f} times as long"


def _answers(entry: Entry, ours: Tree, release: Tree) -> Verdict:
    return judge_answers(ours.run(entry), release.run(entry), entry.time_tolerance, entry.rho)


def _times(entry: Entry, ours: Tree, release: Tree, rounds: int) -> Verdict:
    return judge_times(*in_turns((ours, release), entry, rounds))


def _report(part: str, chosen: dict[str, Entry], judge: Callable[[Entry], Verdict]) -> list[str]:
    """Print a part's table, and return what went wrong. Progress goes to standard error."""
    header, rows, faults = _HEADERS[part], [], []
    for name, entry in chosen.items():
        try:
            cells, fault = judge(entry)
        except RunError as error:
            cells, fault = ["**failed**", *[""] * (len(header) - 2)], str(error)
        rows.append([name, *cells])
        faults += [f"{part}: {name}: {fault}"] if fault else []
        print(f"{part}: {' | '.join(rows[-1])}", file=sys.stderr, flush=True)
    if rows:
        print(f"## {part}\n\n{markdown(header, rows)}\n", flush=True)
    return faults


def _parse(argv: Sequence[str], known: dict[str, dict[str, Entry]]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark release",
        description=__doc__,
        epilog=" ".join(f"The {part} are: {', '.join(each)}." for part, each in known.items()),
    )
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="the release's checkout; it needs no set-up")
    add("words", nargs="*", metavar="WORD", help="answers or times, and entries; by default all")
    add("--rounds", type=int, default=5, help="the runs of which each time is the median")
    arguments = parser.parse_intermixed_args(argv)
    if arguments.rounds < 1:
        parser.error("--rounds must be positive")
    arguments.parts = [part for part in known if part in arguments.words] or list(known)
    arguments.names = set(arguments.words) - set(known)
    names = dict.fromkeys(name for part in arguments.parts for name in known[part])
    if unknown := arguments.names - set(names):
        parser.error(f"unknown entry {min(unknown)!r}; choose from {', '.join(names)}")
    return arguments


def main(argv: Sequence[str]) -> int:
    """Print the tables; return 1 if an answer differs, a time is too long, or a run fails."""
    with tempfile.TemporaryDirectory() as scratch:
        known = {"answers": entries.examples(Path(scratch)), "times": entries.timed(Path(scratch))}
        arguments, faults = _parse(argv, known), []
        try:
            ours, release = Tree(ROOT), Tree(arguments.path)
        except RunError as error:
            print(f"benchmark: {error}", file=sys.stderr)
            return 1
        judges: dict[str, Callable[[Entry], Verdict]] = {
            "answers": lambda entry: _answers(entry, ours, release),
            "times": lambda entry: _times(entry, ours, release, arguments.rounds),
        }
        for part in arguments.parts:
            chosen = {}
            for name, entry in known[part].items():
                if arguments.names and name not in arguments.names:
                    continue
                if entry.is_newer_than(release.root):
                    print(f"benchmark: the release has no example {name}", file=sys.stderr)
                else:
                    chosen[name] = entry
            faults += _report(part, chosen, judges[part])
    for fault in faults:
        print(f"benchmark: {fault}", file=sys.stderr)
    return int(bool(faults))
