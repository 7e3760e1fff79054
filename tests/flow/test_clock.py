import pytest

from stokes_gen import ConvergenceError
from stokes_gen._flow.schemes.clock import Clock


def test_a_speed_that_runs_away_under_an_automatic_step_is_never_a_state_to_keep():
    clock, rate = Clock(end=100, step=None), 1.0
    clock.begin(rate)
    for _ in range(30):
        clock.record(clock.next_time(), rate, convective=True)
        assert not clock.unsettled
    with pytest.raises(ConvergenceError, match=r"CFL number of 0.2\d*, had shrunk"):
        for k in range(1000):
            rate *= 1.03
            clock.record(clock.next_time(), rate, convective=True)
            assert clock.unsettled or k < 3


def test_an_automatic_step_that_would_never_reach_the_end_stops_the_run():
    clock = Clock(end=1, step=None, cfl=1e-30)
    clock.begin(1.0)
    with pytest.raises(ConvergenceError, match="would take over a billion steps"):
        for _ in range(2000):
            clock.record(clock.next_time(), 1.0, convective=False)


def test_short_steps_may_come_again_and_again_if_they_pass():
    clock = Clock(end=1, step=None)
    for k in range(5000):
        clock.record(clock.t + (1e-12 if k % 500 else 1e-3), 1.0, convective=False)
    assert clock.steps == 5000
