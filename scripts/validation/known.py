"""Steady flows whose quantities are known, exactly or from docs/validation.md's sources."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mesh_gen
from validation.benchmarks import Array

_GEOMETRIES = Path(__file__).with_name("cases") / "known"
_SCRATCH = tempfile.TemporaryDirectory(prefix="known-")


class Answer(NamedTuple):
    """A quantity's formula, its true value, and how far off that may be."""

    formula: str
    value: float
    uncertainty: float = 0.0


@dataclass(frozen=True)
class Known:
    """A flow.

    Attributes:
        accuracy: What is asked of all its quantities, so that bars are tried on adapted meshes too.
        factors: Those of the geometry's cell sizes, for the meshes on which bars are tried.
        script: What is added to the geometry. It may use that factor, as FACTOR.
    """

    geometry: str
    keys: Mapping[str, Any]
    answers: Mapping[str, Answer]
    accuracy: float | None = None
    factors: tuple[float, ...] = (1, 0.5, 0.25)
    script: str = ""

    def text(self, factor: float = 1) -> str:
        """Return its geometry's script."""
        text = (_GEOMETRIES / f"{self.geometry}.geo").read_text()
        return f"FACTOR = {factor};\n{text}{self.script}\nMesh.MeshSizeFactor = FACTOR;\n"

    def domain(self, factor: float = 1) -> mesh_gen.Domain:
        """Mesh it. Collective."""
        # The script must outlive this call, since each new mesh is made from it.
        path = Path(tempfile.mkdtemp(dir=_SCRATCH.name), "known.geo")
        path.write_text(self.text(factor))
        return mesh_gen.read(path)

    def case(self, *names: str, **more: Any) -> dict[str, Any]:
        """Return its keys, with some of its quantities or all."""
        quantities = {name: self.answers[name].formula for name in names or self.answers}
        return {"time": "steady", "quantities": quantities, **self.keys, **more}


def channel(length: float, inflow: list[Any], **more: Any) -> dict[str, Any]:
    """Return the keys of a flow from x = 0 to an outlet, between walls."""
    boundaries = {"inlet": {"velocity": inflow}, "outlet": "outflow", "default": "wall"}
    return {
        "where": {"inlet": "x == 0", "outlet": f"x == {length}"},
        "boundaries": boundaries,
        **more,
    }


SIDES = {"left": "x == 0", "right": "x == 1", "bottom": "y == 0", "top": "y == 1"}
_PARABOLA = ["1.2*y*(0.41 - y)/0.41^2", 0]

CYLINDER = Known(
    "cylinder",
    channel(2.2, _PARABOLA, mu=1e-3, probes={"front": [0.15, 0.2], "back": [0.25, 0.2]}),
    {
        "drag": Answer("500*force_x(cylinder)", 5.57953523384, 1e-10),
        "lift": Answer("500*force_y(cylinder)", 0.010618948146, 1e-11),
        "pressure_drop": Answer("pressure(front) - pressure(back)", 0.11752016697, 1e-10),
    },
    accuracy=1e-5,
)
CYLINDER_3D = Known(
    "cylinder_3d",
    channel(2.5, ["7.2*y*z*(0.41 - y)*(0.41 - z)/0.41^4", 0, 0], mu=1e-3),
    {
        "drag": Answer("force_x(cylinder)/0.00082", 6.185331, 1e-5),
        "lift": Answer("force_y(cylinder)/0.00082", 0.00940135, 1e-6),
    },
    factors=(1, 0.7),
)
# The inlet's pressure, weighted by the inflow, is the total pressure less 12/35 of ρ times 0.3².
ORIFICE = Known(
    "orifice",
    channel(2.2, _PARABOLA, mu=4e-3),
    {"pressure": Answer("total_pressure(inlet) - 0.09*12/35", 0.65338, 1e-5)},
    accuracy=1e-3,
)


_T = {"diffusivity": 1, "boundaries": {"left": {"value": 1}, "right": {"value": 0}}}
HEATED_CAVITY = Known(
    "square",
    {
        "mu": 0.71,
        "force": [0, "0.71e6*T"],
        "scalars": {"T": _T},
        "where": SIDES,
        "boundaries": {"default": "wall"},
    },
    {"nusselt": Answer("flux_T(right)", 8.82513, 1e-4)},
    factors=(1, 0.7),
)


def _kovasznay() -> Known:
    k, (x, y) = 20 - math.sqrt(400 + 4 * math.pi**2), (0.31, 0.43)
    velocity = [f"1 - exp({k}*x)*cos(2*pi*y)", f"{k}/(2*pi)*exp({k}*x)*sin(2*pi*y)"]
    keys = {"mu": 1 / 40, "where": SIDES, "probes": {"a": [x, y]}}
    keys["boundaries"] = {"default": {"velocity": velocity}}
    fall = (1 - math.exp(2 * k)) / 2
    answers = {
        "speed": Answer("velocity_x(a)", 1 - math.exp(k * x) * math.cos(2 * math.pi * y)),
        "rise": Answer("mean_pressure(right) - mean_pressure(left)", fall),
        "energy": Answer("kinetic_energy", 1 / 2 - (1 + k**2 / (4 * math.pi**2)) * fall / (4 * k)),
    }
    return Known("square", keys, answers, 1e-6, (2, 1, 0.5))


def _couette() -> Known:
    keys = {"mu": 0.1, "where": {"rotor": "x^2 + y^2 < 2"}, "torques": {"rotor": [0, 0]}}
    keys["boundaries"] = {"rotor": {"velocity": ["-y", "x"]}, "default": "wall"}
    answers = {
        "torque": Answer("torque_z(rotor)", -1.6 * math.pi / 3),
        "shear": Answer("wall_shear(rotor)", 0.8 / 3),
    }
    return Known("annulus", keys, answers, 1e-6, (1, 0.5), "Mesh.ElementOrder = 1;")


def _pipe() -> Known:
    """Water under gravity."""
    flow, radius, length, mu = 2e-7, 0.002, 0.006, 1e-3
    keys = channel(length, [], mu=mu, rho=1000, force=[9810, 0, 0])
    keys["boundaries"]["inlet"] = {"flow_rate": flow}
    shear = 4 * mu * flow / (math.pi * radius**3)
    answers = {
        "loss": Answer(
            f"mean_pressure(inlet) - mean_pressure(outlet) + {9810 * length}",
            2 * shear * length / radius,
        ),
        "shear": Answer("wall_shear(default)", shear),
    }
    return Known("pipe", keys, answers, 3e-4, (1, 0.6))


def _power_law(n: float = 0.4) -> Known:
    keys = {"mu": {"power_law": {"k": 1, "n": n}}, "equations": "stokes", "where": SIDES}
    keys["boundaries"] = {"left": {"pressure": 2}, "right": "outflow", "default": "wall"}
    keys["probes"] = {"a": [0.5, 0.2]}
    answers = {
        "flow": Answer("flow_rate(right)", n / (4 * n + 2)),
        "speed": Answer("velocity_x(a)", n / (2 * n + 2) * (1 - 0.6 ** (1 + 1 / n))),
    }
    return Known("square", keys, answers, 1e-4, (2, 1, 0.5))


def _cavity() -> Known:
    keys = {"mu": 1e-3, "where": SIDES, "probes": {"a": [0.5, 0.1717], "b": [0.9092, 0.5]}}
    keys["boundaries"] = {"top": {"velocity": [1, 0]}, "default": "wall"}
    answers = {
        "least_u": Answer("velocity_x(a)", -0.3885698, 1e-6),
        "least_v": Answer("velocity_y(b)", -0.5270771, 1e-6),
    }
    return Known("square", keys, answers, 1e-4, (0.4, 0.2))


def _duct() -> Known:
    keys = {"mu": 1, "equations": "stokes", "where": SIDES}
    keys["boundaries"] = {"left": {"pressure": 1}, "right": "outflow", "default": "wall"}
    series = sum(math.tanh(n * math.pi / 2) / n**5 for n in range(1, 2000, 2))
    flow = Answer("flow_rate(right)", (1 - 192 / math.pi**5 * series) / 12)
    return Known("cube", keys, {"flow": flow}, 3e-5, (1, 0.7, 0.5))


def _mantle() -> Known:
    """Blankenbach's case 1a."""
    T: dict[str, Any] = {"diffusivity": 1, "initial": "1 - y + 0.01*cos(pi*x)*sin(pi*y)"}
    T["boundaries"] = {"bottom": {"value": 1}, "top": {"value": 0}}
    keys = {"mu": 1, "equations": "stokes", "force": [0, "1e4*T"], "scalars": {"T": T}}
    answers = {
        "nusselt": Answer("flux_T(top)", 4.884409, 1e-5),
        "speed": Answer("sqrt(2*kinetic_energy)", 42.864947, 2e-5),
    }
    keys |= {"where": SIDES, "boundaries": {"default": "slip"}}
    return Known("square", keys, answers, 1e-5, (1.5, 1, 0.7))


def _corner() -> Known:
    """The strongest of Stokes's flows around a corner of 270°, whose speed grows as r^0.544."""
    k, half = 0.544483736782464, 3 * math.pi / 4

    def velocity(x: Array) -> Array:
        r, angle = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])
        angle = np.where(angle < -1, angle + 2 * math.pi, angle)
        waves = np.array([[k + 1], [k - 1]])
        weights, phases = np.array([[1], [-1]]) / np.cos(waves * half), waves * (angle - half)
        radial = -(weights * waves * np.sin(phases)).sum(axis=0)
        around = -(k + 1) * (weights * np.cos(phases)).sum(axis=0)
        u = r**k * (radial + 1j * around) * np.exp(1j * angle)
        return np.array([u.real, u.imag])

    points = {"a": [-0.4, 0.3], "b": [0.5, 0.45]}
    keys = {"mu": 1, "equations": "stokes", "probes": points}
    keys["boundaries"] = {"default": {"velocity": velocity}}
    exact = velocity(np.transpose([*points.values()]))
    answers = {"u": Answer("velocity_x(a)", exact[0, 0]), "v": Answer("velocity_y(b)", exact[1, 1])}
    return Known("corner", keys, answers, 1e-4)


def _sphere(ratio: float = 1 / 3) -> Known:
    """A sphere that moves and turns within another."""
    keys = {"mu": 1, "equations": "stokes", "where": {"ball": "x^2 + y^2 + z^2 < 4"}}
    keys["boundaries"] = {"ball": {"velocity": ["-y", "x", 1]}, "default": "wall"}
    walls = (1 - ratio**5) / float(np.polyval([1, -9 / 4, 0, 5 / 2, 0, -9 / 4, 1], ratio))
    answers = {
        "drag": Answer("force_z(ball)", -6 * math.pi * walls),
        "torque": Answer("torque_z(ball)", -8 * math.pi / (1 - ratio**3)),
    }
    return Known("shell", keys | {"torques": {"ball": [0, 0, 0]}}, answers, 1e-3, (1, 0.7))


def _dye(peclet: float = 20) -> Known:
    """A uniform flow, and a dye that fades along it between two absorbing sides."""
    rate = peclet / 2 - math.sqrt(peclet**2 / 4 + math.pi**2)
    given = {"left": {"value": "sin(pi*y)"}, "right": {"transfer": -rate / peclet, "ambient": 0}}
    c = {"diffusivity": 1 / peclet, "boundaries": given | {"default": {"value": 0}}}
    keys = channel(1, [1, 0], mu=0.01, scalars={"c": c}, probes={"a": [0.62, 0.27]})
    keys["boundaries"]["default"], keys["where"] = "slip", keys["where"] | SIDES
    answers = {
        "flux": Answer("flux_c(right)", 2 / math.pi * math.exp(rate) * (1 - rate / peclet)),
        "value": Answer("scalar_c(a)", math.exp(0.62 * rate) * math.sin(0.27 * math.pi)),
    }
    return Known("square", keys, answers, 1e-6, (2, 1))


def _filter(permeability: float = 4e-3, resistance: float = 100) -> Known:
    """A porous channel with a resistance behind it."""
    keys = {"mu": 1, "equations": "stokes", "permeability": permeability, "where": SIDES}
    keys["boundaries"] = {
        "left": {"pressure": 1},
        "right": {"resistance": resistance},
        "default": "wall",
    }
    layer = math.sqrt(permeability)
    own = 1 / (permeability * (1 - 2 * layer * math.tanh(1 / (2 * layer))))
    return Known("square", keys, {"flow": Answer("flow_rate(right)", 1 / (own + resistance))}, 1e-6)


FITTED = {
    "Cylinder 2D-1": CYLINDER,
    "Orifice": ORIFICE,
    "Kovasznay's flow": _kovasznay(),
    "Couette flow, straight cells": _couette(),
    "Water in a pipe": _pipe(),
    "Dye in a channel": _dye(),
    "Square duct": _duct(),
    "Power law": _power_law(),
    "Cavity, Re 1000": _cavity(),
    "Mantle convection": _mantle(),
    "Sharp corner": _corner(),
    "Sphere in a sphere": _sphere(),
    "Filter and resistance": _filter(),
    "Cylinder 3D-1Z": CYLINDER_3D,
}
"""The flows on which the safety factors were fixed."""
