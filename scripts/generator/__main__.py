"""Run generated cases, and check what must always hold. A second call goes on where one stopped."""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import batched
from pathlib import Path
from queue import SimpleQueue

from generator.trial import Trial, Verdict
from generator.workers import Worker
from stokes_gen._results.machine import usable_cores

_BATCH = 20
"""So many seeds make their serial runs, and then those on two ranks. Each rank thus has a core."""

_WORDS = {
    "right": "right",
    "coarse": "too coarse, as it says",
    "wrong": "wrong with exit 0",
    "hung": "hung",
    "failed": "failed",
}


def search(seeds: Sequence[int], folder: Path, cores: int, seconds: float) -> Iterator[Trial]:
    """Yield the finished trial of each seed."""
    ones = [Worker(1, seconds) for _ in range(cores)]
    twos = [Worker(2, seconds) for _ in range(max(cores // 2, 1))]
    with ExitStack() as stack:
        for worker in (*ones, *twos):
            stack.callback(worker.stop)
        for batch in batched(seeds, _BATCH * len(twos)):
            trials = [Trial(seed, folder / str(seed)) for seed in batch]
            list(_spread(Trial.serial, trials, [(each,) for each in ones]))
            yield from _spread(Trial.parallel, trials, list(zip(ones, twos, strict=False)))


def _spread(
    step: Callable[..., None], trials: list[Trial], crews: Sequence[tuple[Worker, ...]]
) -> Iterator[Trial]:
    """Take one step of each trial, with whichever workers are free."""
    free: SimpleQueue[tuple[Worker, ...]] = SimpleQueue()
    for crew in crews:
        free.put(crew)

    def take(trial: Trial) -> Trial:
        crew = free.get()
        try:
            step(trial, *crew)
        finally:
            free.put(crew)
        return trial

    pool = ThreadPoolExecutor(len(crews))
    try:
        yield from pool.map(take, trials)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Print each fault and the counts; return 1 if there is a fault."""
    parser = argparse.ArgumentParser(prog="scripts/generate", description=__doc__)
    parser.add_argument("seeds", nargs="+", type=_seeds, help="such as 17, or 0-299")
    parser.add_argument("--folder", type=Path, default=Path("outputs/generated"))
    parser.add_argument("--cores", type=int, default=usable_cores())
    parser.add_argument("--seconds", type=float, default=90, help="after which a run has hung")
    parser.add_argument("--again", action="store_true", help="repeat the seeds that had a fault")
    options = parser.parse_args(argv)
    seeds = list(dict.fromkeys(seed for some in options.seeds for seed in some))
    options.folder.mkdir(parents=True, exist_ok=True)
    (ledger := options.folder / "verdicts.jsonl").touch()
    rows = map(json.loads, ledger.read_text().splitlines())
    known = {seed: Verdict(kind, reason) for seed, kind, reason in rows}
    known = {
        s: v for s, v in known.items() if s in seeds and (v.kind == "right" or not options.again)
    }

    def show(seed: int, verdict: Verdict) -> None:
        if verdict.kind != "right":
            print(f"{seed} {_WORDS[verdict.kind]}: {verdict.reason}", flush=True)

    for seed, verdict in known.items():
        show(seed, verdict)
    new = [seed for seed in seeds if seed not in known]
    for trial in search(new, options.folder, max(options.cores, 1), options.seconds):
        known[trial.seed] = trial.verdict
        with ledger.open("a") as file:
            print(json.dumps([trial.seed, *trial.verdict]), file=file)
        show(trial.seed, trial.verdict)
    counts = Counter[str](verdict.kind for verdict in known.values())
    print(f"{len(seeds)} cases: " + ", ".join(f"{counts[k]} {word}" for k, word in _WORDS.items()))
    if faults := len(seeds) - counts["right"] - counts["coarse"]:
        print(f"{options.folder}/SEED/commands.sh repeats the runs of a fault.")
    return int(faults > 0)


def _seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


if __name__ == "__main__":
    sys.exit(main())
