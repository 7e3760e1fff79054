"""Fit three numbers of Carreau's law to the pressure losses in losses.csv."""

import numpy as np
from scipy.optimize import least_squares

import mesh_gen
from stokes_gen import Flow

rates, measured = np.loadtxt("losses.csv", delimiter=",", skiprows=1, unpack=True)
start = {"mu_0": 1.0, "lam": 1.0, "n": 0.7}
domain = mesh_gen.read("die.geo")


def experiment(rate):
    case = {
        "parameters": start,
        "rho": 1000,
        "mu": {"carreau": {"mu_0": "mu_0", "mu_inf": 1e-3, "lam": "lam", "n": "n"}},
        "boundaries": {
            "inlet": {"flow_rate": rate / 2},
            "outlet": "outflow",
            "middle": "slip",
            "wall": "wall",
        },
        "probes": {"before": [-0.01, 0.004], "after": [0.015, 0.001]},
        "quantities": {"loss": "pressure(before) - pressure(after)"},
        "sensitivities": {"parameters": "all"},
        "accuracy": "none",
    }
    return Flow(domain, case)


flows = [experiment(rate) for rate in rates]


def misfits(logs):
    for flow in flows:
        flow.update(dict(zip(start, np.exp(logs), strict=True)))
        flow.run()
    return np.log([flow.quantities["loss"] for flow in flows] / measured)


def jacobian(logs):
    """SciPy asks for it where it has just asked for the misfits, so the flows have it already."""
    slopes = [[*flow.sensitivities["loss"]["parameters"].values()] for flow in flows]
    return slopes * np.exp(logs) / [[flow.quantities["loss"]] for flow in flows]


bounds = np.log([[1e-2, 1e-3, 0.2], [1e3, 1e2, 1]])
fit = least_squares(misfits, np.log([*start.values()]), jacobian, bounds, xtol=1e-4)
spreads = 0.01 * np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())  # for gauges good to 1%
print(f"{fit.nfev} trials leave a misfit of {np.sqrt(np.mean(fit.fun**2)):.1%}")
for name, value, spread in zip(start, np.exp(fit.x), spreads, strict=True):
    print(f"{name} = {value:.3g} ± {spread:.1%}")
