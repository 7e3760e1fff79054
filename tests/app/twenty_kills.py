"""Kill a sweep twenty times at random moments, resume it each time, and check what it leaves.

Too slow for the test suite. Run it as ``python tests/app/twenty_kills.py EMPTY_FOLDER``.
"""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

from PIL import Image

from stokes_gen import load_results

MUS = range(1, 13)
JOBS = ["mesh.size=0.1", "mesh.refine=1", "wave_number=pi", f"mu={','.join(map(str, MUS))}"]


def start(folder):
    command = [sys.executable, "-m", "stokes_gen", *JOBS, "ranks=1,2", f"folder={folder}", "-m"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


def finished(folder):
    """Return the bytes of each result. All must have converged, and have their other files."""
    table = load_results(folder)
    assert table.converged.all() and not table.attrs["skipped"]
    for run in map(Path, table.folder):
        Image.open(run / "solution.png").load()
        [fields] = run.glob("fields.*vtu")
        assert fields.read_bytes().endswith(b"</VTKFile>\n")
    return {run: Path(run, "result.h5").read_bytes() for run in table.folder}


def wait_for(process, words):
    """Return the time at which the sweep prints a line that starts with these words."""
    assert any(line.startswith(words) for line in process.stdout), "it did not resume"
    return time.monotonic()


def main(folder):
    folder.mkdir(parents=True)
    chance, safe = random.Random(0), {}
    for kill in range(20):
        with start(folder) as process:
            # Now and then a job may finish, which tells how long one takes on this machine.
            if kill % 5 == 0:
                began = wait_for(process, "Solving for")
                seconds = wait_for(process, "files") - began
            # Some kills strike a start-up; the others a solve, or the writing of its files.
            if kill % 5 > 1:
                wait_for(process, "Solving for")
            time.sleep(chance.uniform(0, 1.2 * seconds))
            seen = {path.parent for path in folder.glob("*/result.h5")}
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate(timeout=60)  # The pipe closes only when the ranks have died too.
        before, safe = safe, finished(folder)
        assert before.items() <= safe.items() and seen <= set(map(Path, safe))
        halves = [path.name for path in folder.rglob("*.partial")]
        print(f"kill {kill + 1}: {len(safe)} results are safe; cut {halves}", flush=True)

    assert len(safe) >= 4
    with start(folder) as process:
        process.communicate(timeout=600)
    assert process.returncode == 0
    assert safe.items() <= finished(folder).items()
    errors = load_results(folder).pivot(index="mu", columns="ranks", values="velocity_error")
    assert list(errors.index) == list(MUS)
    assert (abs(errors[2] / errors[1] - 1) < 1e-4).all()
    print(f"all {errors.size} jobs converged, and no finished one ran again")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
