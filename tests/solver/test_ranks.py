"""One rank against several. With two cells, one of the three ranks has none."""

import json
import os
from pathlib import Path

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_three_ranks_find_one_ranks_solution(mpirun):
    path = os.pathsep.join(filter(None, [str(SCRIPTS), os.getenv("PYTHONPATH")]))
    done = mpirun(3, Path(__file__).with_name("on_ranks.py"), env={"PYTHONPATH": path})
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert len(report) == 5
    for name, figures in report.items():
        assert figures["distance"] < 1e-6, (name, figures)
        assert figures["shared"] <= 1.5 * figures["alone"], (name, figures)
    assert report["layer"]["shared"] <= report["layer"]["alone"] + 3  # lines cross the borders
    assert 0 < report["enclosed"]["waits"] <= 20
