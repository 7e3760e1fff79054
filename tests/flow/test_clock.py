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
