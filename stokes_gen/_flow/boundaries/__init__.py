"""A case's boundary conditions and loads, brought onto a mesh."""

from stokes_gen._flow.boundaries.kinds import (
    Boundary,
    FlowRate,
    Pressure,
    Slip,
    Traction,
    Velocity,
    Wall,
)

KINDS: dict[str, type[Boundary]] = {
    "wall": Wall,
    "flow_rate": FlowRate,
    "velocity": Velocity,
    "slip": Slip,
    "pressure": Pressure,
    "traction": Traction,
}
"""By their keywords in a case. Register a new one here. Where two meet, the earlier one wins."""
