"""Kill a flow twenty times at random moments, continue it each time, and compare the outcome.

Too slow for the test suite. Run it as ``python tests/flow/case/twenty_kills.py EMPTY_FOLDER``.
"""

import mesh_gen  # noqa: F401  # isort: skip

import random
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from test_restart import CASE, FILE_NAME, GEO, history, saved, saved_step


def start(folder, *overrides):
    # The default longest step follows time.end, which differs between these runs.
    options = ["time.step=auto", "time.max_step=0.05", "output.interval=0.05"]
    options += ["output.picture=false"]
    command = [sys.executable, "-m", "stokes_gen", f"folder={folder}", *options, *overrides]
    return subprocess.Popen(command, cwd=folder.parent, stdout=subprocess.DEVNULL)


def field_times(folder):
    """Return the times that ParaView would show; the file of each must be there."""
    entries = list(ElementTree.parse(next(folder.glob("*.pvd"))).iter("DataSet"))
    assert all((folder / each.get("file")).stat().st_size for each in entries)
    return [float(each.get("timestep")) for each in entries]


def main(root):
    root.mkdir(parents=True, exist_ok=True)
    (root / "channel.geo").write_text(GEO)
    (root / "flow.yaml").write_text(CASE)
    chance, origin, reached = random.Random(0), "case=flow.yaml", -1
    for kill in range(20):
        folder, ranks = root / f"run_{kill}", chance.choice([1, 1, 2])
        with start(folder, origin, f"ranks={ranks}") as process:
            # One kill in four strikes the start-up; the others, steps and the writing of files.
            early = kill % 4 == 3
            while not (folder.exists() if early else saved_step(folder) > reached):
                assert process.poll() is None, f"{origin} did not resume"
                time.sleep(0.02)
            time.sleep(chance.uniform(0, 1.5 if early else 0.3))
            seen = saved_step(folder)
            process.kill()
        time.sleep(1)  # The ranks end a moment after their launcher.
        assert saved_step(folder) >= seen
        if saved_step(folder) >= 0:
            assert saved_step(folder) >= reached
            assert zipfile.ZipFile(folder / FILE_NAME).testzip() is None
            origin, reached, t = f"restart={folder}", saved_step(folder), saved(folder)["time"]
        halves = [each.name for each in folder.rglob("*.partial")]
        print(f"kill {kill + 1}, {ranks} ranks: step {reached} is safe; cut {halves}", flush=True)

    last, unbroken = root / "last", root / "unbroken"
    for folder, source in ((last, origin), (unbroken, "case=flow.yaml")):
        assert start(folder, source, f"time.end={t + 1}").wait() == 0
    np.testing.assert_allclose(field_times(last), field_times(unbroken), atol=1e-6)
    difference = abs(history(last) - history(unbroken)).max()
    print(f"{len(history(last))} steps; the histories differ by at most {difference:.1e}")
    assert difference < 1e-6


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
