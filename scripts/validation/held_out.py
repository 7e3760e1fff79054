"""Flows with known answers that played no part in fixing the error bars' safety factors."""

import cmath
import math
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

from validation.benchmarks import Array
from validation.known import SIDES, Answer, Known, channel

_STOKES = {"mu": 1, "equations": "stokes"}


def _stick_slip() -> Known:
    """Half of the flow around a thin plate's tip, whose speed grows as the root of the distance."""

    def velocity(x: Array) -> Array:
        z = x[0] - 0.5 + 1j * abs(x[1])
        r, half = abs(z), np.angle(z) / 2
        radial = 1.5 * np.cos(3 * half) + 0.5 * np.cos(half)
        u = np.sqrt(r) * (radial - 1.5j * (np.sin(3 * half) + np.sin(half))) * np.exp(2j * half)
        return np.array([u.real, u.imag])

    keys = {"where": {"plate": "y == 0 and x <= 0.5", "wake": "y == 0 and x >= 0.5"}, **_STOKES}
    keys["boundaries"] = {"plate": "wall", "wake": "slip", "default": {"velocity": velocity}}
    speed = Answer("velocity_x(a)", velocity(np.array([0.7, 0.2]))[0])
    return Known("split_square", keys | {"probes": {"a": [0.7, 0.2]}}, {"speed": speed}, 1e-4)


def _hot_corner() -> Known:
    """Conduction in still fluid around a corner of 270°, where T grows as r^(2/3)."""

    def T(x: Array) -> Array:
        angle = np.arctan2(x[1], x[0])
        return np.hypot(*x[:2]) ** (2 / 3) * np.sin(
            2 / 3 * np.where(angle < -1, angle + 2 * np.pi, angle)
        )

    keys = {"boundaries": {"default": "wall"}, "probes": {"a": [-0.3, 0.2]}, **_STOKES}
    keys["scalars"] = {"T": {"diffusivity": 1, "boundaries": {"default": {"value": T}}}}
    return Known(
        "corner", keys, {"T": Answer("scalar_T(a)", float(T(np.array([-0.3, 0.2]))))}, 1e-4
    )


def _suction(speed: float = 1, nu: float = 0.01) -> Known:
    """The boundary layer over a wall that sucks, on stretched cells, with periodic ends."""
    keys: dict[str, Any] = {"mu": nu, "where": SIDES, "periodic": [["left", "right"]]}
    keys["boundaries"] = {"bottom": {"velocity": [0, -speed]}, "top": {"velocity": [1, -speed]}}
    answers = {
        "speed": Answer("velocity_x(a)", 1 - math.exp(-speed * 0.013 / nu)),
        "flow": Answer("flow_rate(right)", 1 - nu / speed),
    }
    script = "Transfinite Curve{2, -4} = 16/FACTOR Using Progression 1.35^FACTOR;\n"
    script += "Transfinite Curve{1, 3} = 6;  Transfinite Surface{1};"
    return Known("square", keys | {"probes": {"a": [0.5, 0.013]}}, answers, None, (1, 0.5), script)


def _stagnation(nu: float = 0.01) -> Known:
    """Hiemenz's flow against a wall."""
    curvature, height = 1.232587656820281, math.sqrt(nu)
    f = integrate.solve_bvp(
        lambda _, f: [f[1], f[2], f[1] ** 2 - 1 - f[0] * f[2]],
        lambda a, b: [a[0], a[1], b[1] - 1],
        s := np.linspace(0, 1 / height, 400),
        np.array([s, np.tanh(s), 1 / np.cosh(s) ** 2]),
        tol=1e-10,
        max_nodes=100_000,
    ).sol

    def velocity(x: Array) -> Array:
        values = f(x[1] / height)
        return np.array([x[0] * values[1], -height * values[0]])

    keys: dict[str, Any] = {"mu": nu, "where": SIDES}
    keys["boundaries"] = {"bottom": "wall", "left": "slip", "default": {"velocity": velocity}}
    answers = {
        "shear": Answer("wall_shear(bottom)", curvature * height / 2, 1e-11),
        "friction": Answer("friction_force_x(bottom)", curvature * height / 2, 1e-11),
    }
    return Known("square", keys, answers, 1e-4, (1, 0.5))


def _spiral(flow: float = 0.4, nu: float = 0.1) -> Known:
    """Fluid that a turning cylinder blows out, between the radii 1 and 2."""
    power = 1 + flow / nu
    b = 1 / (1 - 2 ** (power + 1))

    def swirl(r: float) -> float:
        return float((1 - b) / r + b * r**power)

    keys: dict[str, Any] = {"mu": nu, "where": {"rotor": "x^2 + y^2 < 2", "shell": "x^2 + y^2 > 2"}}
    keys["boundaries"] = {
        "rotor": {"velocity": [f"{flow}*x - y", f"{flow}*y + x"]},
        "shell": {"velocity": [f"{flow / 4}*x", f"{flow / 4}*y"]},
    }
    rise = integrate.quad(lambda r: swirl(r) ** 2 / r, 1, 2)[0] + 3 / 8 * flow**2
    answers = {
        "rise": Answer("mean_pressure(shell) - mean_pressure(rotor)", rise),
        "torque": Answer("torque_z(rotor)", 2 * math.pi * nu * (b * (power + 1) - 2)),
    }
    return Known("annulus", keys | {"torques": {"rotor": [0, 0]}}, answers, 1e-5, (1, 0.5))


def _blood() -> Known:
    """A Carreau fluid between plates 1 mm apart, in SI units."""
    law, gap, slope = {"mu_0": 0.056, "mu_inf": 0.00345, "lam": 3.313, "n": 0.3568}, 1e-3, 100.0

    def rate(stress: float) -> float:
        def excess(g: float) -> float:
            thinning = (1 + (law["lam"] * g) ** 2) ** ((law["n"] - 1) / 2)
            return float(g * (law["mu_inf"] + (law["mu_0"] - law["mu_inf"]) * thinning) - stress)

        return float(optimize.brentq(excess, 0, 1e3, xtol=1e-14))

    flow = 2 * integrate.quad(lambda y: y * rate(slope * y), 0, gap / 2, epsabs=0, epsrel=1e-11)[0]
    keys = channel(gap, [], mu={"carreau": law}, rho=1060)
    keys["boundaries"]["inlet"] = {"pressure": slope * gap}
    script = f"Dilate {{{{0, 0, 0}}, {gap}}} {{ Surface{{1}}; }}\nMeshSize{{:}} = {gap / 10};"
    return Known(
        "square", keys, {"flow": Answer("flow_rate(outlet)", flow)}, 1e-5, (2, 1, 0.5), script
    )


def _hot_film(rate: float = 4) -> Known:
    """Shear flow between a hot and a cold plate, whose viscosity falls with the temperature."""
    T = {"diffusivity": 1, "boundaries": {"default": {"value": "y"}}}
    keys = {"mu": f"exp(-{rate}*T)", "equations": "stokes", "where": SIDES, "scalars": {"T": T}}
    keys["boundaries"] = {"bottom": "wall", "top": {"velocity": [1, 0]}, "default": "outflow"}
    answers = {
        "force": Answer("force_x(bottom)", rate / math.expm1(rate)),
        "flow": Answer("flow_rate(right)", 1 / rate - 1 / math.expm1(rate)),
    }
    return Known("square", keys, answers, 1e-6, (2, 1))


def _reaction(rate: float = 5) -> Known:
    """A dye that leaves the inner circle and decays, while the fluid turns."""
    c = {"diffusivity": 1, "source": f"-{rate**2}*c", "boundaries": {"rotor": {"value": 1}}}
    keys = {"mu": 1, "where": {"rotor": "x^2 + y^2 < 2"}, "scalars": {"c": c}}
    keys["boundaries"] = {"rotor": {"velocity": ["-y", "x"]}, "default": "wall"}
    share = special.k1(2 * rate) / special.i1(2 * rate)
    slope = (share * special.i1(rate) - special.k1(rate)) / (
        share * special.i0(rate) + special.k0(rate)
    )
    flux = Answer("flux_c(rotor)", 2 * math.pi * rate * slope)
    return Known("annulus", keys, {"flux": flux}, 1e-6, (1, 0.5))


def _oval(a: float = 3e-3, b: float = 2e-3, length: float = 6e-3) -> Known:
    """Water that a pressure drives through an elliptic tube."""
    keys = channel(length, [], mu=1e-3, rho=1000)
    keys["boundaries"]["inlet"] = {"pressure": (drop := 0.02)}
    flow = math.pi * drop / length / 4e-3 * (a * b) ** 3 / (a**2 + b**2)
    answers = {
        "flow": Answer("flow_rate(outlet)", flow),
        "friction": Answer("force_x(default)", drop * math.pi * a * b),
    }
    return Known("oval", keys, answers, 1e-3, (1, 0.6))


def _beltrami(k: float = 3, nu: float = 0.1) -> Known:
    """A forced flow in a cube, whose vorticity is parallel to its velocity."""
    velocity = [f"sin({k}*{a}) + cos({k}*{b})" for a, b in ("zy", "xz", "yx")]
    keys = {"mu": nu, "force": [f"{nu * k * k}*({each})" for each in velocity]}
    keys["boundaries"] = {"default": {"velocity": velocity}}
    keys["probes"] = points = {"a": [0.3, 0.45, 0.6], "b": [0.8, 0.2, 0.35]}
    x = k * np.array([*points.values()])
    u = np.sin(np.roll(x, 1, axis=1)) + np.cos(np.roll(x, 2, axis=1))
    answers = {
        "speed": Answer("velocity_y(a)", u[0, 1]),
        "pressure": Answer("pressure(a) - pressure(b)", (u[1] @ u[1] - u[0] @ u[0]) / 2),
    }
    return Known("cube", keys, answers, 1e-3, (1, 0.6))


def _vortices(nu: float = 0.05) -> Known:
    """Taylor and Green's vortices, held steady by a force in a box with slipping sides."""
    velocity, decay = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"], 2 * math.pi**2 * nu
    keys = {"mu": nu, "force": [f"{decay}*{each}" for each in velocity], "where": SIDES}
    keys |= {"boundaries": {"default": "slip"}, "probes": {"a": [0.5, 0.5]}}
    answers = {
        "energy": Answer("kinetic_energy", 1 / 4),
        "suction": Answer("mean_pressure(default) - pressure(a)", 3 / 4),
    }
    return Known("square", keys, answers, 1e-5, (2, 1))


def _wavy_belt(k: float = 2 * math.pi) -> Known:
    """Creeping flow over a floor that moves as a wave, with the other element."""
    point = 0.37 + 0.21j
    decay = cmath.exp(1j * k * point)
    velocity = [f"(1 - {k}*y)*exp(-{k}*y)*sin({k}*x)", f"-{k}*y*exp(-{k}*y)*cos({k}*x)"]
    keys = {"boundaries": {"default": {"velocity": velocity}}, "element": "P3P2", **_STOKES}
    keys["probes"] = {"a": [point.real, point.imag]}
    speed = Answer("velocity_y(a)", -k * point.imag * decay.real)
    return Known("square", keys, {"speed": speed}, 1e-6, (2, 1))


def _stiff_mantle() -> Known:
    """Blankenbach's case 2a, whose viscosity varies by a factor of 1000."""
    T: dict[str, Any] = {"diffusivity": 1, "initial": "1 - y + 0.01*cos(pi*x)*sin(pi*y)"}
    T["boundaries"] = {"bottom": {"value": 1}, "top": {"value": 0}}
    keys = {"mu": "1000^(-T)", "equations": "stokes", "force": [0, "1e4*T"], "scalars": {"T": T}}
    answers = {
        "nusselt": Answer("flux_T(top)", 10.0660, 2e-4),
        "speed": Answer("sqrt(2*kinetic_energy)", 480.4334, 0.1),
    }
    keys |= {"where": SIDES, "boundaries": {"default": "slip"}}
    return Known("square", keys, answers, None, (1, 0.6))


FLOWS = {
    "A plate's tip": _stick_slip(),
    "Heat at a sharp corner": _hot_corner(),
    "Suction layer": _suction(),
    "Stagnation point": _stagnation(),
    "Spiral flow": _spiral(),
    "Blood between plates": _blood(),
    "Hot film": _hot_film(),
    "Reacting dye": _reaction(),
    "Water in an oval tube": _oval(),
    "Beltrami flow in a cube": _beltrami(),
    "Vortices": _vortices(),
    "Wavy belt, P3/P2": _wavy_belt(),
    "Stiff mantle": _stiff_mantle(),
}
