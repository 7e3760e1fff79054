"""The text in pictures: its width, its line breaks and its powers of ten."""

import re
import unicodedata
import warnings
from functools import cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from stokes_gen._common.text import printable

FONT, SIZE = "DejaVu Sans", 12

SETTING = re.compile(r"(?<== )(-?\d+(?:\.\d+)?)e([-+]?\d{1,3})(?=$|[,;:)\s]|\.(?:\s|$))")
"""A value with an exponent, as in "μ = 1e-4". In a name or a formula it stays as it was typed."""

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_MOST_LETTERS = 1000
"""A longer text is no name, and would push the picture off the page."""


def shortened(text: str, letters: float) -> str:
    """Return a user's text on one line, cut to so many letters."""
    text = " ".join(printable(text).split())
    return text if len(text) <= letters else text[: int(letters) - 1] + "…"


def power(factor: str, exponent: str) -> str:
    """Return "10⁻⁶" or "3·10⁵". Matplotlib's own would start its slow typesetter."""
    return f"{factor}·" * (factor != "1") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def with_powers(text: str) -> str:
    """Turn "μ = 1e-4" into "μ = 10⁻⁴"."""
    return SETTING.sub(lambda match: power(*match.groups()), text)


def width_of(text: str) -> float:
    """Return the width in pixels of a text's longest line."""
    return max(sum(map(_advance, line)) for line in text.split("\n"))


def wrapped(text: str, width: float) -> str:
    """Return the whole text in lines of at most that width, broken after commas where possible."""
    lines = [""]
    for piece in _pieces(with_powers(shortened(text, _MOST_LETTERS)), width):
        if lines[-1] and width_of((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def _pieces(text: str, width: float, breaks: tuple[str, ...] = (", ", " ", ".")) -> list[str]:
    """Split a text into pieces that fit: phrases, or else words, or else letters."""
    if width_of(text.rstrip()) <= width or not breaks:
        return [text]
    parts = re.split(f"(?<={breaks[0]})", text)
    return [piece for part in parts for piece in _pieces(part, width, breaks[1:])]


@cache
def _advance(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF":
        return 1.25 * SIZE  # A browser takes these from another font.
    font = FontProperties(family=FONT, size=SIZE)
    with warnings.catch_warnings(action="ignore"):
        both, bars = (
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{letter}|", "||")
        )
    return float(both - bars)
