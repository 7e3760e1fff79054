"""Time twenty parameters' derivatives against the flow's own wait, and against twenty more runs."""

import argparse
import statistics
import time
from collections.abc import Sequence
from typing import Any

import mesh_gen
from stokes_gen import Flow
from stokes_gen._common.conf_folder import CONF

_COUNT = 20


def _series(numbers: range, term: str) -> str:
    return " + ".join(term.format(p=f"p{k}", k=k - numbers.start + 1) for k in numbers)


def _cylinder(dim: int) -> dict[str, Any]:
    """Return a flow at Re 20 whose parameters are mu, rho, and the inflow's and a force's modes."""
    across = "sin(pi*z/0.41)*" * (dim == 3)
    inflow = f"{across}({_series(range(2, 12), '0.3*{p}*sin({k}*pi*y/0.41)/{k}^3')})"
    force = _series(range(12, _COUNT), "0.01*{p}*sin({k}*x)*y")
    boundaries = {"inlet": {"velocity": [inflow, 0, 0][:dim]}, "outlet": "outflow"}
    return {
        "mu": "1e-3*p0",
        "rho": "p1",
        "force": [force, 0, 0][:dim],
        "boundaries": boundaries | {"default": "wall"},
        "quantities": {"drag": "force_x(cylinder)"},
    }


def _blood() -> dict[str, Any]:
    """Return that flow with Carreau's law, whose four numbers take the place of four modes."""
    law = {"mu_0": "1e-2*p0", "mu_inf": "1e-3*p12", "lam": "p13", "n": "0.4*p14", "a": "2*p15"}
    force = _series(range(16, _COUNT), "0.01*{p}*sin({k}*x)*y")
    return _cylinder(2) | {"mu": {"carreau": law}, "force": [force, 0]}


def _cavity() -> dict[str, Any]:
    """Return a heated cavity at Ra 1e5, with the modes of the hot wall's temperature."""
    hot = f"1 + {_series(range(3, _COUNT), '0.1*{p}*cos({k}*pi*y)/{k}^2')}"
    walls = {"hot": {"value": hot}, "cold": {"value": 0}}
    return {
        "mu": "0.71*p0",
        "force": [0, "0.71e5*p1*T"],
        "where": {"hot": "x == 0", "cold": "x == 1"},
        "boundaries": {"default": "wall"},
        "scalars": {"T": {"diffusivity": "p2", "boundaries": walls}},
        "quantities": {"heat": "flux_T(cold)"},
    }


_FLOWS = {
    "cylinder": ("cylinder.geo", 0, _cylinder(2)),
    "cylinder_fine": ("cylinder.geo", 1, _cylinder(2)),
    "carreau": ("cylinder.geo", 0, _blood()),
    "heated_cavity": (None, 0, _cavity()),
    "cylinder_3d": ("cylinder_3d.geo", 0, _cylinder(3)),
}


def _timed(domain: mesh_gen.Domain, keys: dict[str, Any]) -> tuple[float, Flow]:
    began = time.perf_counter()
    flow = Flow(domain, keys)
    flow.run()
    return time.perf_counter() - began, flow


def _row(name: str, bars: bool, rounds: int) -> str:
    file, refine, keys = _FLOWS[name]
    domain = (
        mesh_gen.read(CONF / "examples" / file, refine=refine)
        if file
        else mesh_gen.square(refine=0)
    )
    parameters = {f"p{k}": 1.0 for k in range(_COUNT)}
    keys = keys | {"parameters": parameters} | ({} if bars else {"accuracy": "none"})
    asked = keys | {"sensitivities": {"parameters": "all"}}
    _timed(domain, asked)  # This compiles.
    times = []
    for _ in range(rounds):
        (alone, flow), (together, _) = _timed(domain, keys), _timed(domain, asked)
        began = time.perf_counter()
        flow.update({"p0": 1.001})
        flow.run()
        times.append((alone, together - alone, time.perf_counter() - began))
    alone, more, again = map(statistics.median, zip(*times, strict=True))
    dofs = flow._flow.system.dofs
    cells = [name, f"{dofs:,}", "yes" if bars else "no", f"{alone:.2f}", f"{more:.2f}"]
    return f"| {' | '.join(cells)} | {more / alone:.2f} | {_COUNT * again / more:.1f} |"


def main(argv: Sequence[str]) -> int:
    """Print a table."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark sensitivities", description=__doc__)
    parser.add_argument("flows", nargs="*", help=f"any of {', '.join(_FLOWS)}; all by default")
    parser.add_argument("--rounds", type=int, default=3, help="each time is the median of so many")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.flows) - _FLOWS.keys():
        parser.error(f"unknown flow {min(unknown)!r}")
    print("| Flow | Dofs | Error bars | Flow, s | Derivatives, s | Ratio | Gain on differences |")
    print("|---" * 7 + "|")
    for name in arguments.flows or _FLOWS:
        for bars in (True, False):
            print(_row(name, bars, max(arguments.rounds, 1)), flush=True)
    return 0
