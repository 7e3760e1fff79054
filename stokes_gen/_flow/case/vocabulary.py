"""The keywords of the boundary conditions, and what follows each of them in a case."""

from typing import Literal

type Takes = Literal["nothing", "total", "scalar", "vector", "number", "circuit"]
"""A "scalar" or a "vector" is a field on the face, and a "total" is a function of time alone."""

TAKES: dict[str, Takes] = {
    "wall": "nothing",
    "turning_wall": "nothing",
    "flow_rate": "total",
    "velocity": "vector",
    "slip": "nothing",
    "pressure": "scalar",
    "traction": "vector",
    "resistance": "number",
    "windkessel": "circuit",
}
"""Register a new keyword here, and its class in ``boundaries.KINDS``."""
