"""A laminar boundary layer on stretched cells, against Blasius's solution."""

from collections.abc import Iterator
from pathlib import Path

from validation.benchmarks import run_example
from validation.table import Row

CASES = {
    dim: str(Path(__file__).with_name("cases") / f"{name}.yaml")
    for dim, name in ((2, "plate"), (3, "plate_extruded"))
}

_SHEAR = 0.332057
"""Blasius's wall shear stress at x, over ρU²/√(Ux/ν). The drag up to x is twice that times x."""

_PLACES, _HEIGHT, _WIDTH = (0.3, 0.5, 0.7), 1e-6, 0.1


def plate() -> Iterator[Row]:
    """Flat plate."""
    for dim, case in CASES.items():
        probes = {f"p{k}": [x, _HEIGHT, _WIDTH / 2][:dim] for k, x in enumerate(_PLACES)}
        for power in (5, 6):
            mu, name = 10.0**-power, f"{dim}D, Re 1e{power}"
            series = run_example(case, mu=mu, probes=probes).measurements.columns()
            for k, x in enumerate(_PLACES):
                shear = mu * series[f"probes/p{k}/velocity"][-1, 0] / _HEIGHT
                yield Row(f"{name}: wall shear at x = {x}", shear, _SHEAR * (mu / x) ** 0.5, 0.01)
            drag = series["forces/plate"][-1, 0] / _WIDTH ** (dim - 2)
            yield Row(f"{name}: drag", drag, 2 * _SHEAR * mu**0.5, 0.02)
