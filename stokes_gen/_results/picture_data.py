"""What a run hands over to have its pictures drawn. It needs no Matplotlib."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

OTHER = "scalar "
"""What stands before the name of a further field in a view."""

GRADIENT = "Shape gradient of "
"""What stands before a quantity's name in that of its field, whose sign matters most."""

SHEAR_TITLES = {
    "tawss": "Wall shear stress, time average",
    "osi": "Oscillatory shear index",
    "wall_shear": "Wall shear stress",
}

type Curves = dict[str, dict[str, tuple[NDArray[Any], NDArray[Any]]]]
"""By a chart's title and a curve's label, its x and y."""


@dataclass
class View:
    """Images of equal size, complete on rank 0.

    Attributes:
        fields: "speed" and "pressure"; for a flow also "vorticity" (in 3D its component across
            the cut) and the velocity's components "right" and "up", and further scalars.
        covered: Where the domain is.
        light: The brightness of the surface, from 0 to 1.
        caption: What part of the domain is shown.
        solid: Where the domain is solid, if it has solids.
    """

    fields: dict[str, NDArray[np.float32]]
    covered: NDArray[np.bool_]
    light: NDArray[np.float32]
    caption: str
    solid: NDArray[np.bool_] | None = None
