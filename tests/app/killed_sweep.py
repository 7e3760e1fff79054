"""Kill a sweep at random moments, resume it each time, and check that each job is done once.

Too slow for the test suite. Run it as ``python tests/app/killed_sweep.py NEW_FOLDER``, which kills
500 jobs five times. With ``--jobs 24 --kills 20 --files --ranks 1 2``, the kills also strike
several ranks, and the writing of fields and pictures.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

from PIL import Image

from stokes_gen import load_results

SMALLEST = ["mesh.size=0.5", "mesh.refine=0", "output.fields=false", "output.picture=false"]
WITH_FILES = ["mesh.size=0.1", "mesh.refine=1"]


def start(options):
    words = [*(WITH_FILES if options.files else SMALLEST), "wave_number=pi"]
    words += [f"mu=range(1,{options.jobs // len(options.ranks) + 1})"]
    words += [f"ranks={','.join(map(str, options.ranks))}", f"folder={options.folder}", "-m"]
    command = [sys.executable, "-m", "stokes_gen", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


def finished(options):
    """Return the bytes of each result. All must have converged, and have their other files."""
    table = load_results(options.folder)
    assert table.converged.all() and not table.attrs["skipped"]
    for run in map(Path, table.folder if options.files else ()):
        Image.open(run / "solution.png").load()
        [fields] = run.glob("fields.*vtu")
        assert fields.read_bytes().endswith(b"</VTKFile>\n")
    return {run: Path(run, "result.h5").read_bytes() for run in table.folder}


def next_job(process):
    """Return the time at which the sweep announces a job."""
    assert any(line.startswith("[") for line in process.stdout), "it did not resume"
    return time.monotonic()


def kill(options, chance, kills_left, safe):
    """Let some jobs finish, kill the sweep during the next, and return the safe results."""
    share = (options.jobs - len(safe)) // (kills_left + 1)
    with start(options) as process:
        began, seconds = next_job(process), options.seconds
        for _ in range(chance.randint(0 if safe else 1, max(share, 1))):
            seconds, began = next_job(process) - began, time.monotonic()
        options.seconds = seconds
        # Some kills strike a start-up; the others a solve, or the writing of its files.
        time.sleep(chance.uniform(0, 1.2 * seconds))
        seen = {path.parent for path in options.folder.glob("*/result.h5")}
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate(timeout=60)  # The pipe closes only when the ranks have died too.
    assert process.returncode == -signal.SIGKILL
    now = finished(options)
    assert safe.items() <= now.items() and seen <= set(map(Path, now))
    return now


def main(options):
    options.folder.mkdir(parents=True)
    chance, safe, began = random.Random(options.seed), {}, time.monotonic()
    for number in range(options.kills):
        safe = kill(options, chance, options.kills - number, safe)
        halves = [path.name for path in options.folder.rglob("*.partial")]
        print(f"kill {number + 1}: {len(safe)} results are safe; cut {halves}", flush=True)

    with start(options) as process:
        process.communicate(timeout=60 * options.jobs)
    assert process.returncode == 0
    assert safe.items() <= finished(options).items()
    logs = [path.read_text() for path in options.folder.glob("*/run.log")]
    starts = sum(log.count("Solving for") for log in logs)
    assert len(logs) == options.jobs <= starts <= options.jobs + options.kills
    assert not list(options.folder.rglob("*.partial"))
    errors = load_results(options.folder).pivot(
        index="mu", columns="ranks", values="velocity_error"
    )
    assert errors.count().sum() == options.jobs
    assert (errors.max(axis=1) / errors.min(axis=1) < 1 + 1e-4).all()
    print(
        f"all {options.jobs} jobs converged in {time.monotonic() - began:.0f} s, and no finished "
        f"one ran again; {starts - options.jobs} were cut short in their solve"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("--jobs", type=int, default=500, help="a multiple of the counts of ranks")
    parser.add_argument("--kills", type=int, default=5)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1])
    parser.add_argument("--files", action="store_true", help="write fields and pictures too")
    parser.add_argument("--seed", type=int, default=0)
    parser.set_defaults(seconds=None)  # what the last job took
    main(parser.parse_args())
