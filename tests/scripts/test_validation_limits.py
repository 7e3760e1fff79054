"""A validation's row cannot be made without a limit that can fail."""

import math

import pytest

from validation.table import Range, Row


@pytest.mark.parametrize("limit", [None, math.inf, math.nan])
def test_a_row_without_a_real_limit_is_refused(limit):
    with pytest.raises((TypeError, ValueError)):
        Row("drag", 1, 1, limit)
    with pytest.raises((TypeError, ValueError)):
        Range("gain", 1, (0, limit))


def test_a_figure_outside_its_range_is_marked():
    assert Range("gain", 3, (3, 30)).passed
    for ours in (2.9, 31, math.nan):
        assert "missed" in Range("gain", ours, (3, 30)).markdown("")
