"""Pulsing flow, Windkessels, torque, curved slip and prism layers, against exact solutions."""

import itertools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np
from scipy.special import jv

from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._operator.spaces import node_positions
from validation.benchmarks import Array, example, run_example
from validation.table import Range, Row

_CASES = Path(__file__).with_name("cases")
_TUBE, _OMEGA, _MU = str(_CASES / "tube.yaml"), 2 * math.pi, 2 * math.pi / 36


def _pulse(r: Array, t: float) -> tuple[Array, float]:
    """Return the speed and the wall's shear stress in the tube, at the flow rate 1 + 2 sin ωt."""
    k = 1j**1.5 * math.sqrt(_OMEGA / _MU)
    wave = -2j * np.exp(1j * _OMEGA * t) / (math.pi * (jv(0, k) - 2 * jv(1, k) / k))
    speed = 2 / math.pi * (1 - r**2) + (wave * (jv(0, k) - jv(0, k * r))).real
    return speed, _MU * (4 / math.pi - (wave * k * jv(1, k)).real)


def womersley() -> Iterator[Row]:
    """Pulsing flow in a pipe, at every step of the second period."""
    case, domain = example(_TUBE)
    flow = UnsteadyFlow(case, domain, SolverOptions())
    comm, x = flow.system.comm, node_positions(flow.system.V)[: flow.system.n_u // 3]
    r, rows = np.hypot(x[:, 1], x[:, 2]), []
    flow.start()
    while not flow.clock.finished:
        flow.advance()
        if flow.state and flow.clock.t > 1:
            speed, stress = _pulse(r, flow.clock.t)
            miss = flow.state.x[: x.size].reshape(x.shape) - np.outer(speed, [1, 0, 0])
            shear = flow.measurements.surfaces.shear.reshape(x.shape)[r > 1 - 1e-9]
            sums = [(miss**2).sum(), speed @ speed, ((shear - [stress, 0, 0]) ** 2).sum()]
            mean = flow.measurements.columns()["wall_shear/wall"][-1]
            totals = comm.allreduce(np.array([*sums, len(shear) * stress**2]))
            rows.append([*totals, (mean - abs(stress)) ** 2, stress**2])
    velocity, field, mean = np.sqrt(np.max(rows, axis=0)[::2] / np.max(rows, axis=0)[1::2])
    yield Row("velocity: largest r.m.s. error over the peak r.m.s.", velocity, 0, 0.01)
    yield Row("wall shear stress at the nodes: likewise", field, 0, 0.02)
    yield Row("wall shear stress, mean over the wall: likewise", mean, 0, 0.02)


def windkessel() -> Iterator[Row]:
    """The same pipe at 50 steps for each period, with 1000 times its resistance behind it."""
    proximal, distal = (share * 1000 * 8 * _MU * 2 / math.pi for share in (0.1, 0.9))
    for life in (0.2, 1.5):
        circuit = {"proximal": proximal, "distal": distal, "capacitance": life / distal}
        keys = {"boundaries.outlet.windkessel": circuit, "time.step": 0.02}
        series = run_example(_TUBE, **keys).measurements.columns()
        t, wave = series["time"], -2j * distal / (1 + 1j * _OMEGA * life)
        capacitor = distal + (wave * np.exp(1j * _OMEGA * t)).real
        capacitor -= (distal + wave.real) * np.exp(-t / life)
        exact = proximal * (1 + 2 * np.sin(_OMEGA * t)) + capacitor
        error = abs(series["pressures/outlet"] - exact).max() / exact.max()
        yield Row(f"R_d C = {life} periods: largest error over the peak pressure", error, 0, 0.005)


def couette() -> Iterator[Row]:
    """Flow between a turning circle and one that holds or slips."""
    case = str(_CASES / "couette.yaml")
    series = run_example(case).measurements.columns()
    yield Row("torque on the rotor", series["torques/rotor"][-1], -16 * math.pi / 3, 1e-3)
    yield Row("shear stress on it", series["wall_shear/rotor"][-1], 8 / 3, 1e-3)
    flow = run_example(case, **{"boundaries.shell": "slip"})
    x = node_positions(flow.system.V)[: flow.system.n_u // 2]
    miss = abs(flow.state.x[: x.size].reshape(x.shape) - x[:, ::-1] * [-1, 1]).max()
    worst = max(flow.system.comm.allgather(miss)) / 2
    yield Row("slip outside: largest departure from a solid's speed", worst, 0, 1e-3)


def layered_pipe(path: Path, around: int) -> None:
    """Write a pipe of radius 1 and length 4, with six layers of prisms that grow from 0.005."""
    import gmsh

    depths = np.cumsum([0, *0.005 * 1.7 ** np.arange(6)])
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addCylinder(0, 0, 0, 4, 0, 0, core := 1 - depths[-1])
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 2 * math.pi * core / around)
        gmsh.model.mesh.generate(3)
        points = gmsh.model.mesh.getNodes()[1].reshape(-1, 3)
        cells = gmsh.model.mesh.getElementsByType(4)[1].reshape(-1, 4).astype(int) - 1
        skin = gmsh.model.mesh.getElementsByType(2, 1)[1].reshape(-1, 3).astype(int) - 1
    finally:
        gmsh.finalize()
    layers = [points * [1, *[(1 - depth) / core] * 2] for depth in depths[::-1]]
    shells = [skin + k * len(points) for k in range(len(layers))]
    prisms = np.concatenate([np.hstack(pair) for pair in itertools.pairwise(shells)])
    meshio.Mesh(np.concatenate(layers), [("tetra", cells), ("wedge", prisms)]).write(path)


def prism_layers() -> Iterator[Row | Range]:
    """Poiseuille's flow, driven by pressure, on straight prisms around tetrahedra."""
    with tempfile.TemporaryDirectory() as folder:
        layered_pipe(mesh := Path(folder, "pipe.vtu"), 40)
        (case := Path(folder, "pipe.yaml")).write_text(
            f"mesh: {mesh.name}\nmu: 1\nequations: stokes\nwhere: {{in: x == 0, out: x == 4}}\n"
            "boundaries: {in: {pressure: 32}, out: outflow, default: wall}\n"
        )
        series = run_example(str(case)).measurements.columns()
    yield Row("flow rate", series["flow_rates/out"][-1], math.pi, 0.01)
    yield Range("iterations", series["iterations"][-1], (1, 80))
