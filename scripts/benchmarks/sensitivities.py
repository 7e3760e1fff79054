"""Time twenty parameters' derivatives against the flow's own wait, and against twenty more runs."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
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


def _wavy(folder: Path) -> Path:
    """Write a channel with a body whose outline has a constant for each of its modes."""
    waves = _series(range(_COUNT), "0.02*{p}*Cos({k}*a + {k})/{k}^2")
    (path := folder / "wavy.geo").write_text(f"""
        SetFactory("OpenCASCADE"); DefineConstant[{", ".join(f"p{k} = 1" for k in range(_COUNT))}];
        Rectangle(1) = {{0, 0, 0, 2.2, 0.41}}; Delete {{Surface{{1}};}}
        For k In {{0:63}}
          a = Pi*k/32; r = 0.05*(1 + {waves});
          Point(10 + k) = {{0.2 + r*Cos(a), 0.2 + r*Sin(a), 0}};
        EndFor
        Spline(5) = {{10:73, 10}}; Curve Loop(2) = {{1:4}}; Curve Loop(3) = {{5}};
        Plane Surface(1) = {{2, 3}}; Physical Surface("fluid") = {{1}};
        Physical Curve("inlet") = {{4}}; Physical Curve("outlet") = {{2}};
        Physical Curve("cylinder") = {{5}}; Physical Curve("walls") = {{1, 3}};
        Mesh.MeshSizeMax = 0.022; Transfinite Curve{{5}} = 49; Mesh.ElementOrder = 2;
    """)
    return path


_SHAPED = {
    "mu": 1e-3,
    "boundaries": {"inlet": {"flow_rate": 0.082}, "outlet": "outflow", "default": "wall"},
    "quantities": {"drag": "force_x(cylinder)"},
}
_FLOWS = {
    "cylinder": ("cylinder.geo", _cylinder(2)),
    "carreau": ("cylinder.geo", _blood()),
    "heated_cavity": (None, _cavity()),
    "cylinder_3d": ("cylinder_3d.geo", _cylinder(3)),
    "outline": ("wavy.geo", _SHAPED),
}


def _timed(domain: mesh_gen.Domain, keys: dict[str, Any]) -> tuple[float, Flow]:
    began = time.perf_counter()
    flow = Flow(domain, keys)
    flow.run()
    return time.perf_counter() - began, flow


def _row(name: str, bars: bool, rounds: int, folder: Path) -> str:
    file, keys = _FLOWS[name]
    parameters = {f"p{k}": 1.0 for k in range(_COUNT)}
    if file:
        path = _wavy(folder) if keys is _SHAPED else CONF / "examples" / file
        domain = mesh_gen.read(path, cache=folder, parameters=parameters)
    else:
        domain = mesh_gen.square(refine=0)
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
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.flows or _FLOWS:
            for bars in (True, False):
                print(_row(name, bars, max(arguments.rounds, 1), Path(folder)), flush=True)
    return 0
