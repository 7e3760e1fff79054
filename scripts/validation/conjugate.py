"""Heat in solids beside a flow: thick walls, the Graetz limits, and two cold plates."""

import math
from collections.abc import Iterator

import numpy as np
from dolfinx.mesh import compute_midpoints, create_rectangle, meshtags
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.accuracy.rounds import Rounds
from stokes_gen._flow.case import read_case
from stokes_gen._flow.layers import with_layers
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from validation.benchmarks import example
from validation.table import Range, Row
from validation.thick_walls import ThickWalls

_RATIOS = 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3, 1e4

_GRAETZ = {"value": 3.6567935, "flux": 48 / 11}
"""The Nusselt number of developed flow in a pipe, by what is uniform along its wall."""


def scalar_iterations(flow: Flow) -> int:
    """Return those of a solved flow's passive scalars."""
    outcome = flow._rounds.best.outcome
    assert outcome
    return int(outcome.inner_iterations["scalars"])


def thick_walls() -> Iterator[Row | Range]:
    """Thick walls."""
    for element, order, resistance in (("P2P1", 3, 0.0), ("P3P2", 4, 0.0), ("P2P1", 3, 0.5)):
        orders, heats, counts = [], [], []
        for exact in (ThickWalls(ratio, resistance) for ratio in _RATIOS):
            keys = {"element": element, "quantities": {"heat": "flux_T(solids)"}, "rtol": 1e-12}
            flows = [exact.flow(n, MPI.COMM_WORLD, accuracy="none", **keys) for n in (8, 16)]
            for flow in flows:
                flow.run()
            orders.append(math.log2(exact.error(flows[0]) / exact.error(flows[1])))
            heats.append(abs(flows[1].quantities["heat"] / exact.heat - 1))
            counts.append(scalar_iterations(flows[1]))
        start = element + ", contact" * bool(resistance)
        yield Range(f"{start}: least order", min(orders), (order - 0.1, order + 0.5))
        yield Row(f"{start}: greatest error of the heat", max(heats), 0, 1e-4)
        spread = max(counts) / min(counts)
        yield Range(f"{start}: most iterations over the fewest, {min(counts)}", spread, (1, 2))


def nusselt(peclet: float, uniform: str, cells: int = 12) -> float:
    """Return that of a pipe of diameter 1 with a thick wall, well downstream.

    The outside of the wall has a uniform value or flux. The bulk temperature along a short section
    is Gauss's sum over probes, weighted by Poiseuille's profile.
    """
    length, counts = 0.3 * peclet, (60, cells + cells // 2)
    mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [length, 0.75]], counts)
    own = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    regions = 1 + (compute_midpoints(mesh, 2, own)[:, 1] > 0.5).astype(np.int32)
    (s, along), (r, across) = (np.polynomial.legendre.leggauss(n) for n in (3, 8))
    first, last, r = 0.6 * length, 0.7 * length, (1 + r) / 4
    x, weights = first + (last - first) * (1 + s) / 2, np.outer(along, across * r * (0.25 - r * r))
    probes = {f"p{i}_{j}": [a, b] for i, a in enumerate(x) for j, b in enumerate(r)}
    wall = 1e4 if uniform == "value" else 10
    case = {
        "geometry": "axisymmetric",
        "mu": 1,
        "solids": [2],
        "where": {
            "inlet": "x == 0 and y <= 0.5",
            "outlet": f"x == {length} and y <= 0.5",
            "outside": "y == 0.75",
            "section": f"y == 0.5 and {first} <= x <= {last}",
        },
        "boundaries": {"inlet": {"flow_rate": math.pi / 4}, "outlet": "outflow"},
        "scalars": {
            "T": {
                "conductivity": {"regions": {2: wall, "default": 1}},
                "capacity": peclet,
                "boundaries": {"inlet": {"value": 0}, "outside": {uniform: 1}},
            }
        },
        "probes": probes,
        "quantities": {"heat": "-flux_T(section)", "wall": "mean_T(section)"},
        "accuracy": "none",
    }
    flow = Flow(mesh, case, cell_tags=meshtags(mesh, 2, own, regions))
    flow.run()
    history, found = flow.history, flow.quantities
    bulk = np.average([history[f"probes/{name}/T"][-1] for name in probes], weights=weights.ravel())
    return float(found["heat"] / (math.pi * (last - first)) / (found["wall"] - bulk))


def graetz() -> Iterator[Row]:
    """Graetz limits."""
    for uniform, limit in _GRAETZ.items():
        for peclet in (100, 1000, 10_000):
            name = f"uniform {uniform}, Pe {peclet:,}: Nusselt number"
            yield Row(name, nusselt(peclet, uniform), limit, 1e-3)


def hot_spot_by_modes(cells: int) -> float:
    """Return that of ``case=cold_plate`` without the solver, from so many cells in a millimetre.

    Differences across the plate turn the equation into K T'' − C T' − A T + f = 0 along it. That
    is solved exactly, by a linear rise and by exponential modes. Lengths are in millimetres.
    """
    y, h, length = np.linspace(-2, 1, 3 * cells + 1), 1 / cells, 40
    kappa, steps = np.where(y[1:] + y[:-1] < 0, 400, 0.6), np.diff(np.eye(y.size), axis=0)
    A, K = steps.T @ (kappa[:, None] * steps) / h, abs(steps).T @ kappa * h / 2
    C, f = np.maximum(y * (1 - y), 0), 1e5 * 1e-3 * (y == -2)
    C *= 998 * 4182 * 2e-4 / C.sum()
    slope = f.sum() / C.sum()
    profile = np.linalg.lstsq(A, f - slope * C)[0]
    first_order = np.block([[0 * A, np.eye(y.size)], [A / K[:, None], np.diag(C / K)]])
    rates, modes = (each.real for each in np.linalg.eig(first_order))
    start, end = (modes[: y.size] * np.exp(rates * (x - length * (rates > 0))) for x in (0, length))
    # The water brings 20 °C, and nothing diffuses through the other end or the copper's ends.
    rows = np.vstack([start * (rates - (C / K)[:, None]), end * rates])
    shares = np.linalg.solve(rows, np.append(C / K * (profile - 20), 0 * y) - slope)
    return float(slope * length + profile[0] + end[0] @ shares)


def cold_plate() -> Iterator[Row | Range]:
    """Cold plate."""
    exact = (4 * hot_spot_by_modes(200) - hot_spot_by_modes(100)) / 3  # Its error falls like h².
    for name, keys in (("as shipped", {}), ("adapted", {"accuracy": {"hot_spot": 3e-5}})):
        rounds = Rounds(*example("cold_plate", **keys), SolverOptions())
        if not (outcome := rounds.solve()).converged:
            raise ConvergenceError(outcome.reason)
        series = rounds.best.flow.measurements.columns()
        peak, bar = series["quantities/hot_spot"][-1], series["error_bars/hot_spot"][-1]
        yield Row(f"{name}: hot spot, °C", peak, exact, 2e-4 if keys else 0.3 / exact)
        yield Range(f"{name}: its error over its bar", abs(peak - exact) / bar, (0, 1))


def cold_plate_3d() -> Iterator[Row | Range]:
    """Cold plate in 3D."""
    case = read_case("cold_plate_3d", {"quantities.joint": "flux_T(joint)"})
    assert case.mesh and case.mesh.layers
    domain = mesh_gen.read(case.mesh.file, size=case.mesh.size, scale=case.mesh.scale)
    layered = with_layers(case, case.mesh.layers, lambda _: domain, "P2P1")
    flow = SteadyFlow(case, layered, SolverOptions())
    if not (outcome := flow.solve()).converged:
        raise ConvergenceError(outcome.reason)
    series, power = flow.measurements.columns(), case.parameters["power"]
    leaving = series["fluxes/T/inlet"][-1] + series["fluxes/T/outlet"][-1]
    yield Row("heat that the water takes over the chip's, less 1", leaving / power - 1, 0, 1e-8)
    yield Row("likewise through the joint", -series["quantities/joint"][-1] / power - 1, 0, 1e-8)
