"""Taylor tests of the sensitivities, for each kind of boundary condition, material and scalar.

If J' is right, J(p + h) − J(p) − h J' falls like h². Any error in J' makes it fall like h.
"""

import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mesh_gen
from stokes_gen import Flow
from validation.table import Range, Row

_STEP, _SHRINK = 2e-3, 4
"""The longer step's share of the parameter, and its ratio to the shorter one."""

_SOLVED = 2e-9
"""A remainder below this share of a quantity is the solves' own error, as if J were linear."""

_GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1}; Delete {Surface{1};}
Circle(5) = {0.7, 0.45, 0, 0.2}; Curve Loop(2) = {1:4}; Curve Loop(3) = {5};
Plane Surface(1) = {2, 3};
Point(20) = {1.3, 0.3, 0}; Point(21) = {1.4, 0.6, 0}; Line(20) = {20, 21}; Curve{20} In Surface{1};
Transfinite Curve{1, 3} = 9; Transfinite Curve{2, 4} = 5; Transfinite Curve{5} = 11;
Physical Curve("floor") = {1}; Physical Curve("inlet") = {4}; Physical Curve("outlet") = {2};
Physical Curve("roof") = {3}; Physical Curve("body") = {5}; Physical Curve("plate") = {20};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.25; Mesh.ElementOrder = 2;
"""
_BOX = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1}; Cylinder(2) = {0.7, 0.45, 0, 0, 0, 1, 0.2};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
Physical Surface("inlet") = Surface In BoundingBox{-1, -1, -1, 0.1, 2, 2};
Physical Surface("outlet") = Surface In BoundingBox{1.9, -1, -1, 3, 2, 2};
Physical Surface("floor") = Surface In BoundingBox{-1, -1, -1, 3, 0.1, 2};
Physical Surface("roof") = Surface In BoundingBox{-1, 0.9, -1, 3, 2, 2};
Physical Surface("body") = Surface In BoundingBox{0.4, 0.1, -1, 1, 0.9, 2};
Physical Volume("fluid") = {1}; Mesh.MeshSizeMax = 0.45; Mesh.ElementOrder = 2;
"""

_OF_FLOW = {
    "drag": "force_x(body)",
    "friction": "friction_force_x(floor)",
    "torque": "torque_z(floor)",
    "shear": "wall_shear(floor)",
    "pressure": "mean_pressure(roof) - pressure(probe)/3",
    "head": "total_pressure(outlet)",
    "energy": "kinetic_energy*velocity_x(probe)",
}
_OF_HEAT = {
    "heat": "flux_T(floor)",
    "carried": "flux_T(outlet)",
    "warmth": "scalar_T(probe)",
    "pressure": _OF_FLOW["pressure"],
    "lift": "force_y(floor)",
}
_OF_TUBE = {n: each.replace("floor", "roof") for n, each in _OF_FLOW.items() if n != "torque"}
_OF_TUBE["rim"] = "force_x(inlet)"
_SWIRLING: dict[str, Any] = {
    "geometry": "axisymmetric",  # The floor is the axis, and the body a ring.
    "boundaries": {"inlet": {"velocity": ["1 - y^2", 0, "b*y*(1 - y^2)"]}},
    "torques": {"roof": [0, 0]},
    "quantities": _OF_TUBE | {"torque": "torque_x(roof)"},
}
_HEATED = {"inlet": {"value": "y*y"}, "floor": {"value": "b*x"}, "body": {"value": 1}}
_CARREAU = {"carreau": {"mu_0": "a/10", "mu_inf": "b/100", "lam": "c", "n": "d/2"}}


def _heat(boundaries: Mapping[str, Any] = _HEATED, **keys: Any) -> dict[str, Any]:
    keys = keys if "conductivity" in keys else {"diffusivity": "a/5"} | keys
    return {"scalars": {"T": keys | {"boundaries": boundaries}}, "quantities": _OF_HEAT}


CASES: dict[str, dict[str, Any]] = {
    "velocity, mu and rho": {
        "mu": "a/20",
        "rho": "b",
        "boundaries": {"inlet": {"velocity": ["4*c*y*(1 - y)^d", 0]}},
    },
    "flow_rate, force, probe and formula": {
        "boundaries": {"inlet": {"flow_rate": "a/2"}},
        "force": ["b*y", "-3*b"],
        "probes": {"probe": ["1.1*c", 0.8]},
        "torques": {"floor": ["c", 0.5]},
        "quantities": _OF_FLOW | {"formula": "force_x(body)^d/a"},
    },
    "pressure and traction": {
        "boundaries": {
            "inlet": {"pressure": "a + y/5"},
            "outlet": {"pressure": "b/10"},
            "roof": {"traction": ["c/10", "-(1 - x/2)*d/10"]},
        }
    },
    "resistance and windkessel": {
        "boundaries": {
            "outlet": {"resistance": "a"},
            "roof": {"windkessel": {"proximal": "b", "distal": "5*c", "capacitance": 1}},
        }
    },
    "slip": {"mu": "a/20", "boundaries": {"body": "slip", "roof": "slip"}},
    "enclosed": {
        "mu": "a/20",
        "boundaries": {"inlet": "wall", "outlet": "wall", "roof": {"velocity": ["b*x*(2 - x)", 0]}},
        "quantities": {n: each for n, each in _OF_FLOW.items() if n != "head"},
    },
    "periodic": {
        "periodic": [["inlet", "outlet"]],
        "boundaries": {"inlet": None, "outlet": None},
        "force": ["a", 0],
        "quantities": {"flow": "flow_rate(outlet)", "drag": _OF_FLOW["drag"]},
    },
    "rotation": {
        "rotation": {"speed": "a/2", "origin": [0.7, "0.45*b"]},
        "boundaries": {"inlet": {"velocity": [0.5, 0]}, "default": "turning_wall"},
        "quantities": _OF_FLOW | {"power": "power(default)"},
    },
    "through periodic faces": _heat({"floor": {"value": "b*x*(2 - x)"}, "body": {"value": 1}})
    | {
        "periodic": [["inlet", "outlet"]],
        "boundaries": {"inlet": None, "outlet": None},
        "force": ["c", 0],
        "mu": "0.1*exp(-d*T/2)",
        "quantities": {"carried": "flux_T(outlet)", "shear": "force_y(inlet)"},
    },
    "carreau": {"mu": _CARREAU},
    "power_law": {"mu": {"power_law": {"k": "a/10", "n": "0.7*b"}}},
    "herschel_bulkley": {
        "mu": {"herschel_bulkley": {"yield_stress": "a/20", "k": "b/10", "least_rate": "c/5"}}
    },
    "regions and permeability": {
        "mu": {"regions": {"fluid": "a*(1 + x)/20"}},
        "permeability": "b*(1 + y)/10",
    },
    "streamline": {"mu": "a/50", "stabilisation": "streamline"},
    "stokes, cubic": {"equations": "stokes", "mu": "a/20", "force": ["b*y", 0], "element": "P3P2"},
    "a scalar's value and source": _heat(source="c*x - d*T*T"),
    "flux, transfer and backflow": _heat(
        {
            "inlet": {"backflow": "a*y"},
            "floor": {"transfer": "b", "ambient": "2*c"},
            "roof": {"flux": "d/5"},
        },
        diffusivity=0.2,
    ),
    "capacity and contact": _heat(
        _HEATED | {"plate": {"contact": "c"}}, conductivity="a*(1 + x)/5", capacity="d*(1 + y)"
    )
    | {"boundaries": {"plate": "wall"}},
    "buoyancy and a viscosity of T": _heat()
    | {"force": [0, "c*(T - 3)/2"], "mu": "0.1*exp(-d*T/2)"},
    "axisymmetric": _SWIRLING
    | {"mu": "a/20", "quantities": _OF_TUBE}
    | {"boundaries": {"inlet": {"flow_rate": "b"}, "outlet": {"resistance": "c/9"}}},
    "axisymmetric, swirl": _SWIRLING | {"mu": "a/20"},
    "axisymmetric, carreau": _SWIRLING | {"mu": _CARREAU},
    "axisymmetric, buoyancy": _SWIRLING
    | _heat({"inlet": {"value": "y*y"}, "roof": {"value": "d*x"}})
    | {"force": ["c*(T - 3)/2", 0], "boundaries": _SWIRLING["boundaries"] | {"body": "slip"}}
    | {"quantities": _SWIRLING["quantities"] | {"heat": "flux_T(roof)"}},
    "3D": {
        "mu": "a/10",
        "boundaries": {"inlet": {"flow_rate": "b/2"}},
        "probes": {"probe": [1.1, 0.8, 0.4]},
        "torques": {"floor": [1, 0.5, 0]},
    },
}
"""Each uses the first few of the parameters a, b, c and d, which are near 1."""


class Found(NamedTuple):
    """The worst of a case's pairs of a quantity and a parameter.

    Attributes:
        order: The least at which a remainder falls.
        error: The greatest of p J' against extrapolated quotients, as a share of J or of p J'.
    """

    order: float
    error: float
    pairs: int
    notices: tuple[str, ...]


def domain(solid: bool = False) -> mesh_gen.Domain:
    """Return a coarse channel with a curved body. Collective."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "channel.geo")).write_text(_BOX if solid else _GEOMETRY)
        return mesh_gen.read(path)


def keys_of(name: str) -> dict[str, Any]:
    """Return one of the cases in full."""
    own = CASES[name]
    boundaries = {"inlet": {"flow_rate": 0.5}, "outlet": "outflow", "default": "wall"}
    boundaries = {n: e for n, e in (boundaries | own.get("boundaries", {})).items() if e}
    words = set(str(own).translate({ord(each): " " for each in "'*/^()+-"}).split())
    parameters = {n: 1.1 - k / 20 for k, n in enumerate("abcd") if n in words}
    usual = {"mu": 0.05, "probes": {"probe": [1.1, 0.8]}, "torques": {"floor": [1, 0.5]}}
    usual |= {"quantities": _OF_FLOW, "accuracy": "none", "rtol": 1e-12}
    return usual | own | {"boundaries": boundaries, "parameters": parameters}


def taylor(mesh: mesh_gen.Domain, name: str) -> Found:
    """Run a case's test. Collective."""
    keys = keys_of(name)
    flow, plain = Flow(mesh, keys | {"sensitivities": {"parameters": "all"}}), Flow(mesh, keys)
    flow.run()
    values, orders, errors = np.array([*flow.quantities.values()]), [], []
    for parameter, p in keys["parameters"].items():
        slopes = np.array([each["parameters"][parameter] for each in flow.sensitivities.values()])
        remainders, sizes = [], np.maximum(abs(values), abs(p * slopes))
        for h in (_STEP * p, _STEP * p / _SHRINK):
            plain.update(keys["parameters"] | {parameter: p + h})
            plain.run()
            remainders.append(np.array([*plain.quantities.values()]) - values - h * slopes)
        long, short = np.array(remainders) / sizes
        errors += [*abs(_SHRINK**2 * short - long) / (_STEP * (_SHRINK - 1))]
        orders += [
            math.log(abs(a / b), _SHRINK)
            for a, b in zip(long, short, strict=True)
            if abs(b) > _SOLVED
        ]
    said = tuple(each for each in flow.notices if "sensitivities" in each)
    return Found(min(orders), float(np.max(errors)), len(errors), said)


def taylor_tests() -> Iterator[Row | Range]:
    """Taylor tests."""
    meshes = {solid: domain(solid) for solid in (False, True)}
    for name in CASES:
        found = taylor(meshes[name == "3D"], name)
        yield Range(f"{name}: least order of {found.pairs} pairs", found.order, (1.9, 2.1))
        yield Row(f"{name}: greatest error", found.error, 0, 1e-4)
