"""A quantity as people read it: with its error bar, and only the digits that the bar supports."""

import math

from stokes_gen._results.record import RunRecord

DOUBT = "(?)"
"""What follows an error bar that cannot be trusted."""

_PLAIN_DIGITS, _MOST_DIGITS = 6, 13
"""Those of a value without a bar, and the most that double precision gives after a solve."""

_FIXED = range(-3, 6)
"""The powers of ten that are written without an exponent."""


class Answer(float):
    """A quantity's value.

    Attributes:
        bar: A bound on its error, or NaN.
        doubt: Why that cannot be trusted, or why there is none; empty otherwise.
    """

    bar: float
    doubt: str

    def __new__(cls, value: float, bar: float = math.nan, doubt: str = "") -> "Answer":
        answer = super().__new__(cls, value)
        answer.bar, answer.doubt = float(bar), doubt
        return answer

    @property
    def text(self) -> str:
        """The value with its bar, marked if that is in doubt."""
        return with_bar(self, self.bar) + f" {DOUBT}" * bool(self.doubt)


def answers(record: RunRecord) -> dict[str, Answer]:
    """Return a run's quantities by their names."""
    return {
        name: Answer(value, record.error_bars.get(name, math.nan), record.doubts.get(name, ""))
        for name, value in record.quantities.items()
    }


def with_bar(value: float, bar: float) -> str:
    """Return "5.57953 ± 0.00012" or "(3.272 ± 0.015)e-08"; the value alone if the bar is NaN.

    The bar has two digits. It is rounded up, so that the interval shown holds the one given.
    """
    if not (math.isfinite(value) and math.isfinite(bar) and (value or bar)):
        return f"{value:.{_PLAIN_DIGITS}g}" + ("" if math.isnan(bar) else f" ± {bar:g}")
    size = math.floor(math.log10(max(abs(value), bar)))
    last = max(math.floor(math.log10(bar)) - 1 if bar else -math.inf, size + 1 - _MOST_DIGITS)
    for place in (int(last), int(last) + 1):  # Rounding up may give the bar a third digit.
        digits = round(value / 10.0**place)
        units = math.ceil(round((bar + abs(value - digits * 10.0**place)) / 10.0**place, 2))
        if units < 100:
            break
    exponent = 0 if size in _FIXED and place <= 0 else max(size, place)
    pair = " ± ".join(
        f"{each / 10 ** (exponent - place):.{exponent - place}f}" for each in (digits, units)
    )
    return f"({pair})e{exponent:+03d}" if exponent else pair
