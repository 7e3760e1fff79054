"""The features of the flow itself: its mesh, what drives it, its boundaries and its steps."""

import math
from typing import Any

import numpy as np

from generator.draft import Dice, Draft
from generator.frame import DENSITY, FORCE_DENSITY, PRESSURE, SPEED, TIME, VISCOSITY, Unit, Value
from generator.meshes import Duct

_DROP = {2: 24, 3: 57}
"""The pressure that drives a mean speed of 1 through the straight duct, at a viscosity of 1."""

_BOXES: dict[tuple[int, str], tuple[int, ...]] = {
    (2, "P2P1"): (8, 6),
    (2, "P3P2"): (6, 4),
    (3, "P2P1"): (4, 3, 3),
    (3, "P3P2"): (4, 3, 2),
}
"""The mesh's boxes along each axis."""

_STEPS = 12
"""The fixed steps of a run. A restart takes over after half of them."""

_WEAK_INERTIA = 20
"""A traction does not damp what enters, so it is well posed only below some Reynolds number."""


def fluid(draft: Draft, dice: Dice) -> None:
    """The equations, the element and what drives the flow."""
    case, f = draft.case, draft.frame
    case |= {"rho": f(1, DENSITY), "mu": "viscosity_0"}
    case["parameters"] = {"viscosity_0": f(1 / draft.reynolds, VISCOSITY)}
    case["equations"] = dice.pick({"navier_stokes": 6, "stokes": 1})
    case["element"] = dice.pick({"P2P1": 2 * draft.dim - 1, "P3P2": 1})
    case["stabilisation"] = dice.pick({"auto": 6, "none": 1, "streamline": 1})
    draft.drive = dice.pick(
        {"inflow": 8, "pressure": 4, "lid": 2, "periodic": 2, "heat": 3, "rest": 1}
    )


def mesh(draft: Draft, dice: Dice) -> None:
    """The cells, whose number suits the element."""
    cubic, drive = draft.case["element"] == "P3P2", draft.drive
    counts = _BOXES[draft.dim, draft.case["element"]]
    shapes = {"straight": 3, "bend": not draft.on_axis, "nozzle": 1, "round": draft.dim == 3}
    if drive == "periodic":
        shapes["bend"] = 3 * (not draft.revolved)
    shape = "straight" if drive == "lid" else dice.pick(shapes)
    stretch = dice.between(3, 300 if shape == "straight" else 30) if dice.chance(0.4) else 1
    obstacle = dice.pick({None: 4, "body": 1, "plate": 1})
    draft.duct = Duct(counts, shape, stretch, dice.choice([0, 0.15]), obstacle, dice.randrange(99))
    draft.case["mesh"] = keys = {"file": "duct.msh"}
    scale = 1e-3 if dice.chance(0.2) else 1.0
    more: dict[str, Any] = {"scale": scale, "regions": ["bulk", "insert"]} if scale != 1 else {}
    if draft.dim == 2 and not cubic and dice.chance(0.1):
        draft.duct.counts, more["refine"] = (4, 3), 1
    keys |= more
    draft.files["duct.msh"] = draft.duct.msh(lambda at: draft.frame.points(at) / scale)


def steps(draft: Draft, dice: Dice) -> None:
    """A steady flow, or one in time with any kind of step."""
    if dice.chance(0.5):
        draft.case["time"] = "steady"
        return
    f, draft.end = draft.frame, dice.choice([0.6, 1.2])
    draft.case["time"] = time = {"end": f(draft.end, TIME)}
    kind = dice.pick({"step": 6, "tolerance": 2, "cfl": 1})
    if kind == "step":
        time["step"], draft.accuracy = f(draft.end / _STEPS, TIME), 1e-3
    else:  # Two runs may choose other steps, so they agree only to the error of those.
        time |= {kind: {"tolerance": 1e-3, "cfl": 0.5}[kind], "max_step": f(draft.end / 20, TIME)}
        draft.accuracy = 0.02
    if dice.chance(0.3):
        time["order"] = dice.choice([1, 2, 3, 4] if kind == "step" else [2, 3, 4])
    if dice.chance(0.3):
        time["convection"] = dice.pick({"auto": 1, "implicit": 2, "explicit": 2 * (kind != "step")})


def signal(draft: Draft, dice: Dice) -> None:
    """How the drive changes: not at all, smoothly, to and fro, with an end, or by a table."""
    if not draft.end:
        return
    t = f"({draft.frame.t}/{draft.end})"
    kinds = ["1", f"sin(2*{t})^2", f"sin(5*{t})", f"max(sin(4.5*{t}), 0)^2", "q(t)"]
    draft.signal = dice.choice(kinds)
    if draft.signal != "q(t)":
        return
    table: dict[str, Any] = {
        "file": "signal.csv",
        "interpolation": dice.choice(["linear", "cubic"]),
    }
    span = draft.frame.size(TIME) * draft.end * dice.choice([0.7, 1.1])
    rows = [(span * k / 5, round(math.sin(math.pi * k / 5) ** 2, 3)) for k in range(6)]
    if span < draft.frame.size(TIME) * draft.end:
        table |= dice.choice([{"repeat": True}, {"period": 1.2 * span}])
    table |= dice.choice([{}, {"columns": ["time", "flow"]}, {"time": "time", "value": "flow"}])
    table |= dice.choice([{}, {"decimal": "point"}, {"decimal": "comma"}])
    text = "time;flow\n" + "".join(f"{time!r};{value!r}\n" for time, value in rows)
    comma = table.get("decimal") == "comma"
    draft.files["signal.csv"] = text.replace(".", ",") if comma else text
    draft.case["tables"] = {"q": table}


def walls(draft: Draft, dice: Dice) -> None:
    """Walls all round, some of which slip. Later features open them."""
    names = [
        "inlet",
        "outlet",
        "port",
        *["floor"] * (not draft.on_axis),
        *["sides"] * (draft.dim == 3),
    ]
    draft.case["boundaries"] = conditions = dict.fromkeys([*names, "default"], "wall")
    if draft.duct.obstacle:
        conditions[draft.duct.obstacle] = dice.pick({"wall": 4, "slip": 1})
    for name in names[3:]:
        conditions[name] = dice.pick({"wall": 3, "slip": 1})


def weight(draft: Draft, dice: Dice) -> None:
    """Gravity, and an atmosphere's pressure. Both change nothing but the pressure."""
    atmosphere = 1e4 * max(1, 1 / draft.reynolds) * dice.chance(0.3)
    draft.gravity *= not draft.is_sector
    draft.level = atmosphere + draft.gravity
    if draft.gravity:
        draft.case["force"] = draft.frame.vector([0, -draft.gravity], FORCE_DENSITY)
    if draft.level:
        draft.ambient = f"{atmosphere!r} - {draft.gravity!r}*{draft.frame.x[1]}"


def drive(draft: Draft, dice: Dice) -> None:
    """An inflow, a pressure, a moving lid, or a force in a periodic duct."""
    f, conditions, s = draft.frame, draft.case["boundaries"], draft.signal
    drop = f"{_DROP[draft.dim] / draft.reynolds / 2!r}*{s}"
    if draft.drive == "inflow":
        conditions["inlet"] = _inflow(draft, dice)
    elif draft.drive == "pressure":
        conditions["inlet"] = _opening(draft, dice, [-1, 0], drop)
    elif draft.drive == "lid":
        speed = dice.choice([s, f"{s}*sin(pi*{f.x[0]}/2)^2"])
        conditions["port"] = conditions["lid"] = {"velocity": f.vector([speed], SPEED)}
    elif draft.drive == "periodic":
        del conditions["inlet"], conditions["outlet"]
        draft.case["periodic"] = [["inlet", "outlet"]]
        draft.case["force"] = f.vector([f"{drop}/2", -draft.gravity], FORCE_DENSITY)


def outlets(draft: Draft, dice: Dice) -> None:
    """Where the fluid leaves, and a second opening."""
    conditions, through = draft.case["boundaries"], draft.drive in ("inflow", "pressure")
    if not through and (draft.drive == "periodic" or dice.chance(0.6)):
        return
    given = "flow_rate" in conditions["inlet"]
    # A circuit's pressure knows nothing of the ambient one, so no other opening may have that.
    lumped = through and not (draft.level and draft.drive == "pressure")
    kind = dice.pick({"opening": 6, "circuit": 2 * lumped, "flow_rate": given})
    if kind == "opening":
        conditions["outlet"] = _opening(draft, dice, draft.duct.outlet_normal)
    elif kind == "circuit":
        conditions["outlet"] = _circuit(draft, dice)
    else:
        conditions["outlet"] = {
            "flow_rate": draft.frame(f"-{draft.signal}", draft.flow_rate, draft.section)
        }
    if through and dice.chance(0.3) and not (kind == "circuit" and draft.level):
        conditions["port"] = _opening(draft, dice, None)


def start(draft: Draft, dice: Dice) -> None:
    """An initial velocity, which neither meets the boundary conditions nor is solenoidal."""
    if draft.drive != "rest" and dice.chance(0.15):
        x, y = draft.frame.x[:2]
        draft.case["initial"] = draft.frame.vector([f"0.5*sin(3*{y})", f"0.2*sin(pi*{x})"], SPEED)


def measurements(draft: Draft, dice: Dice) -> None:
    """What the runs are compared by, and other output, which must at least not fail."""
    case, f = draft.case, draft.frame
    places = np.array([[0.3, 0.6, 0.45], [1.7, 0.4, 0.55]])[:, : draft.dim]
    first, second = f.points(draft.duct.place(places)).tolist()
    case["probes"] = {"upstream": first, "downstream": second}
    case["forces"] = [draft.body, *["outlet"] * (draft.drive == "periodic")]
    if dice.chance(0.2):
        case |= {"torques": {draft.wall: first}, "wall_shear": [draft.wall]}
    if dice.chance(0.1):
        case["lines"] = {"along": {"from": first, "to": second, "points": 5}}
    if dice.chance(0.1) and draft.drive != "periodic":
        case["where"] = {"near_half": f"{f.x[0]} < 1.01"}
        case["forces"].append("near_half")
    if draft.end and dice.chance(0.15):
        case["averages"] = {"start": f(draft.end / 4, TIME)}
        case["output"] = {"interval": f(draft.end / 2, TIME), "checkpoint_seconds": 1}


def solver(draft: Draft, dice: Dice) -> None:
    """The default method, which may be told to try harder."""
    draft.case["method"] = "fast"
    if dice.chance(0.1):
        draft.case |= {"rtol": 1e-9 if draft.end else 1e-11, "max_iterations": 2000}


def _inflow(draft: Draft, dice: Dice) -> dict[str, Any]:
    f, s = draft.frame, draft.signal
    if dice.chance(0.4):
        across = "*".join(f"max(5*{x}*(1 - {x}), 0)" for x in f.x[1:])
        return {"velocity": f.vector([dice.choice([s, f"{s}*{across}"])], SPEED)}
    condition = {"flow_rate": f(s, draft.flow_rate, draft.section)}
    if dice.chance(0.4):
        condition["profile"] = dice.pick({"developed": 1, "parabolic": 1, "womersley": 4})
    if condition.get("profile") == "womersley":
        condition["mu"] = "viscosity_0"
    return condition


def _opening(draft: Draft, dice: Dice, normal: list[float] | None, excess: str = "0") -> Any:
    """Return a condition that gives the ambient pressure, and some more."""
    f, pressure = draft.frame, f"({draft.ambient} + {excess})"
    if dice.chance(0.2) and normal and draft.reynolds < _WEAK_INERTIA:
        traction: list[Value] = [f"{-each!r}*{pressure}" if each else 0.0 for each in normal]
        return {"traction": f.vector(traction, PRESSURE)}
    return {"pressure": f(pressure, PRESSURE)} if draft.level or excess != "0" else "outflow"


def _circuit(draft: Draft, dice: Dice) -> dict[str, Any]:
    f, unit = draft.frame, Unit(1 - draft.space_dim, 1, 1)
    resistance = dice.between(0.1, 100) * _DROP[draft.dim] / draft.reynolds / draft.section
    if dice.chance(0.5):
        return {"resistance": f(resistance, unit)}
    circuit = {"proximal": f(resistance / 10, unit), "distal": f(resistance, unit)}
    circuit["capacitance"] = f(dice.between(0.1, 3) / resistance, Unit(draft.space_dim, -2, -1))
    if dice.chance(0.3):
        circuit["initial"] = f(min(resistance, 1), PRESSURE)
    return {"windkessel": circuit}
