"""A canvas that becomes a PNG file."""

import importlib.util
import io
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from stokes_gen._common.files import write_atomically
from stokes_gen._common.text import printable
from stokes_gen._results.chart import Anchor, Box, Point

_FINE = 2  # Pillow does not smooth lines, so they are drawn this much larger and then reduced.


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    """Return the DejaVu that Matplotlib ships, which has Greek, without importing Matplotlib."""
    spec = importlib.util.find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(spec.origin if spec and spec.origin else "").parent / "mpl-data/fonts/ttf" / name
    # Where a distribution has moved it, Pillow finds it by name among the system's fonts.
    return ImageFont.truetype(path if path.exists() else name, size)


class Bitmap:
    """A white ``chart.Canvas``, without dashes and hints."""

    def __init__(self, width: int, height: int) -> None:
        self.width = width
        self._image = Image.new("RGB", (_FINE * width, _FINE * height), "white")
        self._pen = ImageDraw.Draw(self._image)

    def line(
        self, points: Sequence[Point], colour: str, width: float, dashed: bool = False
    ) -> None:
        self._pen.line(_enlarged(points), colour, round(_FINE * width))

    def polygon(self, points: Sequence[Point], fill: str, edge: str, hint: str = "") -> None:
        self._pen.polygon(_enlarged(points), fill, edge)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: int,
        colour: str,
        anchor: Anchor = "start",
        *,
        bold: bool = False,
        room: float = math.inf,
    ) -> None:
        font, text = _font(_FINE * size, bold), " ".join(printable(text).split())[:300]
        while len(text) > 1 and font.getlength(text) > _FINE * room:
            text = text[:-2] + "…"
        side = {"start": "l", "middle": "m", "end": "r"}[anchor]
        self._pen.text((_FINE * x, _FINE * y), text, colour, font, anchor=side + "m")

    def image(self, box: Box, pixels: NDArray[Any]) -> None:
        """Fill a box with an array of RGB bytes."""
        x, y, width, height = (round(_FINE * side) for side in box)
        fitted = Image.fromarray(pixels).resize((width, height), Image.Resampling.BILINEAR)
        self._image.paste(fitted, (x, y))

    def save(self, path: Path) -> None:
        png = io.BytesIO()
        self._image.reduce(_FINE).save(png, "PNG", compress_level=2)
        write_atomically(path, png.getvalue(), durable=False)


def _enlarged(points: Sequence[Point]) -> list[Point]:
    return [(_FINE * x, _FINE * y) for x, y in points]
