"""A checkpoint of each format version, as that version wrote it. These files never change."""

from pathlib import Path

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

from mesh_gen._wrap import from_dolfinx
from stokes_gen._flow.case import build_case
from stokes_gen._flow.checkpoint import FORMAT_VERSION, read_checkpoint
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow

# Poiseuille flow that a body force accelerates: u = (4 t y (1 - y), 0) and p = 0.8 t (2 - x).
CASE = {
    "mu": 0.1,
    "force": ["4*y*(1 - y)", 0],
    "where": {"inlet": "x == 0", "outlet": "x == 2"},
    "boundaries": {"inlet": {"flow_rate": "2/3*t"}, "outlet": "outflow", "default": "wall"},
    "time": {"end": 0.08, "step": 0.01},
    "probes": {"middle": [1, 0.5]},
}


def channel_flow(**time):
    domain = from_dolfinx(create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [2, 2]))
    return UnsteadyFlow(
        build_case(CASE | {"time": CASE["time"] | time}), domain, SolverOptions(rtol=1e-10)
    )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_flow_continues_from_it(version):
    flow, folder = channel_flow(), Path(__file__).parent / "data" / f"format_{version}"
    flow.restore(read_checkpoint(folder, flow.system.V, flow.system.Q))
    assert flow.clock.steps == 4
    while not flow.clock.finished:
        flow.advance()
    history, t = flow.measurements.columns(), np.arange(1, 9) / 100
    np.testing.assert_allclose(history["time"], t)
    np.testing.assert_allclose(history["probes/middle/velocity"][:, 0], t, rtol=1e-6)
    np.testing.assert_allclose(history["probes/middle/pressure"], 0.8 * t, rtol=1e-5)


@pytest.mark.parametrize(("asked", "order"), [({}, 2), ({"order": 4}, 4), ({"tolerance": 1e-5}, 4)])
def test_format_1_keeps_its_scheme_until_another_is_asked_for(asked, order):
    first, second = (channel_flow(step="auto", end=end, **asked) for end in (0.5, 1))
    folder = Path(__file__).parent / "data" / "format_1"
    first.restore(read_checkpoint(folder, first.system.V, first.system.Q))
    first.finish()
    second.restore(first.checkpoint())
    second.finish()
    history = second.measurements.columns()
    assert history["order"][:4].tolist() == [2] * 4 and history["order"].max() == order
    assert bool(second.time.tolerance) == bool(asked)
    assert not second.notices
    np.testing.assert_allclose(history["probes/middle/velocity"][:, 0], history["time"], rtol=1e-6)
