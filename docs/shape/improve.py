"""Find the strut with the least drag."""

from pathlib import Path

import yaml
from scipy.optimize import minimize

import mesh_gen
from stokes_gen import Flow

case = yaml.safe_load(Path("strut.yaml").read_text())
start = case["parameters"]
flow = Flow(mesh_gen.read(case.pop("mesh"), parameters=start), case)


def drag_and_gradient(x):
    flow.update(dict(zip(start, x, strict=True)))
    flow.run()
    drag, slopes = flow.quantities["drag"], flow.sensitivities["drag"]["parameters"]
    print(f"drag {drag:.4f} at", ", ".join(f"{n} {p:.3f}" for n, p in flow.parameters.items()))
    return drag, [slopes[name] for name in start]


bounds = [(1, 4), (-0.3, 0.3), (-0.5, 0.5)]
best = minimize(drag_and_gradient, [*start.values()], jac=True, bounds=bounds, tol=1e-4)
