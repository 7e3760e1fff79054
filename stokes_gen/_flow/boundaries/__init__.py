"""A case's boundary conditions and loads, brought onto a mesh."""

from stokes_gen._flow.boundaries.kinds import (
    Boundary,
    FlowRate,
    Pressure,
    Resistance,
    Slip,
    Traction,
    TurningWall,
    Velocity,
    Wall,
    Windkessel,
)

KINDS: dict[str, type[Boundary]] = {
    "wall": Wall,
    "turning_wall": TurningWall,
    "flow_rate": FlowRate,
    "velocity": Velocity,
    "slip": Slip,
    "pressure": Pressure,
    "traction": Traction,
    "resistance": Resistance,
    "windkessel": Windkessel,
}
"""By their keywords in a case. Register a new one here. Where two meet, the earlier one wins."""
