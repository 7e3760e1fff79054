"""The benchmark's peers must solve the same flow as we do."""

import numpy as np
import pytest

from benchmarks.splitting import Explicit, Usual
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from validation.benchmarks import example


@pytest.mark.parametrize("scheme", [Usual, Explicit])
def test_a_peer_follows_the_coupled_flow(coarse_cylinder, scheme):
    keys = {"mesh.file": coarse_cylinder, "mu": 5e-3, "time.step": 1e-3}
    flow = UnsteadyFlow(*example("cylinder_2d2", **keys), SolverOptions())
    flow.start()
    for _ in range(40):
        flow.advance()
    peer, before = scheme(flow), flow.state.x
    for _ in range(20):
        flow.advance()
        peer.step()
    errors, changes = (flow.system.split(flow.state.x - x) for x in (peer.solution(), before))
    for error, change in zip(errors, changes, strict=True):
        assert np.linalg.norm(error) < 0.01 * np.linalg.norm(change)
