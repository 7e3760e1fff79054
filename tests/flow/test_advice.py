"""A failed run's advice: following it helps, and what cannot help is not advised."""

import math

import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow
from stokes_gen._solver import fgmres, last_resort

THINNING = {"equations": "stokes", "mu": {"power_law": {"k": 1, "n": 0.3}}}


def cavity(cells=8, **keys):
    boundaries = {"lid": {"velocity": [1, 0]}, "default": "wall"}
    case = {"time": "steady", "where": {"lid": "y == 1"}, "boundaries": boundaries}
    Flow(create_unit_square(MPI.COMM_SELF, cells, cells), case | keys).run()


def message(**keys):
    with pytest.raises(ConvergenceError) as failure:
        cavity(**keys)
    return str(failure.value)


@pytest.mark.parametrize("keys", [{"mu": 0.005}, THINNING])
def test_a_search_that_max_iterations_ends_names_only_that(keys):
    assert message(max_iterations=2, **keys).endswith("is kept. Raise max_iterations.")
    cavity(max_iterations=20, **keys)


def test_a_mesh_that_is_too_coarse_is_named_and_a_finer_one_helps():
    advice = message(mu=2e-4, stabilisation="none")
    assert "Refine the mesh" in advice and "max_iterations" not in advice
    cavity(32, mu=2e-4, stabilisation="none")


def test_a_law_without_a_steady_flow_is_not_blamed_on_the_mesh(channel):
    # This fluid bears a stress of at most 0.5, and the walls would have to take 2.
    boundaries = {"inlet": {"pressure": 8}, "outlet": "outflow", "default": "wall"}
    flow = channel(equations="stokes", mu="1/(1 + shear_rate^2)", boundaries=boundaries)
    with pytest.raises(ConvergenceError, match="in time") as failure:
        flow.run()
    assert "mesh" not in str(failure.value)


@pytest.mark.parametrize(
    ("method", "remedy"),
    [
        ("fast", "set time.convection=auto."),
        ("projection", "method=fast and time.convection=auto."),
    ],
)
def test_a_blow_up_names_a_scheme_that_the_method_has(method, remedy):
    time = {"end": 3, "step": 0.3, "convection": "explicit"}
    assert message(mu=1e-4, time=time, method=method).endswith(remedy)
    cavity(mu=1e-4, time=time | {"convection": "auto"})


def test_a_stokes_flow_that_blows_up_is_not_blamed_on_the_mesh(channel):
    clock = channel(equations="stokes", time={"end": 1, "step": "auto"})._flow.clock
    with pytest.raises(ConvergenceError, match="only the case's own values") as failure:
        clock.record(0.1, math.inf, convective=False)
    assert "mesh" not in str(failure.value)


def test_a_step_that_fails_still_names_its_fallbacks(channel, monkeypatch):
    monkeypatch.setitem(last_resort.MOST_DOFS, 2, 0)
    boundaries = {"inlet": {"flow_rate": "t"}, "outlet": "outflow", "default": "wall"}
    flow = channel(equations="stokes", boundaries=boundaries, time={"end": 1, "step": 0.5})
    monkeypatch.setattr(fgmres, "_SPENT", 2)  # Every direction then seems to be only rounding.
    with pytest.raises(ConvergenceError) as failure:
        flow.run()
    assert "CFL" not in str(failure.value)
    assert any("going on in double" in each for each in flow.notices)
