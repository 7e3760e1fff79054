import runpy
from pathlib import Path

import numpy as np
import pytest

from validation.__main__ import main
from validation.table import Row

SCRIPT = Path(__file__).with_name("cylinder_on_ranks.py")


def test_the_steady_cylinder_meets_the_published_values(capsys):
    assert main(["cylinder_2d1"]) == 0
    assert "| drag | 5.579" in capsys.readouterr().out


def test_a_missed_reference_is_marked():
    assert Row("drag", 1.009, 1, 0.01).passed
    for ours in (1.011, float("nan")):
        assert "missed" in Row("drag", ours, 1, 0.01).markdown("")


def test_the_cylinder_is_the_same_on_any_number_of_ranks(mpirun, coarse_cylinder, tmp_path):
    runs = [runpy.run_path(SCRIPT)["measure"](coarse_cylinder)]
    for ranks in (2, 3):
        saved = tmp_path / f"{ranks}.npz"
        done = mpirun(ranks, SCRIPT, coarse_cylinder, saved)
        assert done.returncode == 0, done.stderr
        runs.append(dict(np.load(saved)))
    for name, serial in runs[0].items():
        if not name.endswith(("iterations", "residual")):
            # The projection solves roughly for its increments.
            tolerance = 1e-3 if name.startswith("split") else 1e-6
            for run in runs[1:]:
                scale = 1 if "balances/" in name else max(np.abs(serial).max(), 1e-3)
                assert run[name] == pytest.approx(serial, abs=tolerance * scale), name
