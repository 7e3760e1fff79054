"""The tests of conditions and checkpoints again under MPI, where most ranks lack most faces."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("ranks", "files", "chosen"),
    [
        (3, ["test_conditions.py", "test_checkpoint.py"], "not 1000.0"),
        (2, ["test_boundary_flows.py"], "pipe"),
        # Their channel has eight triangles.
        (4, ["test_boundary_flows.py"], "density or to_drive or slanting or refused"),
    ],
)
def test_the_serial_answers_hold(mpirun, ranks, files, chosen):
    paths = [Path(__file__).with_name(name) for name in files]
    options = ["-x", "-q", "--tb=short", "-p", "no:cacheprovider", "-k", chosen]
    no_plugins = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}  # They take each rank a second to load.
    done = mpirun(ranks, "-m", "pytest", *paths, *options, env=no_plugins)
    assert done.returncode == 0, done.stdout + done.stderr
