"""Time the search for the rightmost eigenvalues against the steady solve, and in 2D against SLEPc.

SLEPc is told the leading eigenvalue to two digits as its shift, and finds those nearest to that.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from stokes_gen._common.memory import peak_memory
from stokes_gen._flow.analyses import analyse
from stokes_gen._flow.case.stability import Stability
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._operator.oseen_matrix import oseen_matrix
from validation.benchmarks import example
from validation.steady import CASES

_FLOWS: dict[str, tuple[str, dict[str, Any]]] = {
    "cylinder": ("cylinder_stability", {}),
    "channel": ("cylinder_2d1", {"mu": 4e-4}),
    "expansion": (str(CASES / "expansion.yaml"), {"parameters.reynolds": 45}),
    "orszag": (str(CASES / "orszag.yaml"), {}),
    "cavity": ("cavity", {}),
    "cubic_cavity": (str(CASES / "cube.yaml"), {"mesh.file": str(CASES / "fine_cube.geo")}),
}

_HEADER = [
    *("Flow", "Dofs", "Modes", "Steady, s", "Stability, s", "Ratio", "Solves", "Peak, B/dof"),
    *("SLEPc, s", "Ours over SLEPc's"),
]

_AGREEMENT = 1e-4
"""The share by which the two leading eigenvalues may differ."""


def _store_matrices(flow: SteadyFlow, folder: Path) -> float:
    """Write J and M on the free rows, and return the seconds that the assembly of one takes."""
    problem, system, matrices = flow.problem, flow.system, []
    now = problem.evaluate(flow.solution, flow.equations.parameters())
    free = np.flatnonzero(abs(system.free(np.ones(system.size))) > 0.5)
    for shift in (0.0, 1.0):
        began = time.perf_counter()
        jacobian = problem.linearise(now, problem.linearisation(now, shift))
        matrix = oseen_matrix(jacobian.flow)
        seconds = time.perf_counter() - began
        matrices.append(scipy.sparse.csr_array(matrix.getValuesCSR()[::-1])[free][:, free])
    velocities = scipy.sparse.diags_array((free < system.n_u).astype(float))
    scipy.sparse.save_npz(folder / "J.npz", matrices[0], compressed=False)
    scipy.sparse.save_npz(folder / "M.npz", velocities @ (matrices[1] - matrices[0]), False)
    return seconds


def _peer(flow: SteadyFlow, leading: complex, modes: int, python: str) -> float:
    shift = complex(float(f"{leading.real:.2g}"), float(f"{leading.imag:.2g}"))
    with tempfile.TemporaryDirectory() as folder:
        assembly = _store_matrices(flow, Path(folder))
        script = Path(__file__).with_name("slepc_peer.py")
        printed = subprocess.check_output([python, "-I", script, folder, str(shift), str(modes)])
    seconds, values = json.loads(printed)
    if not min(abs(complex(*each) - leading) for each in values) <= _AGREEMENT * abs(leading):
        sys.exit(f"benchmark: SLEPc has found {values}, but not our {leading}")
    return float(assembly + seconds)


def _row(name: str, modes: int, complex_python: str | None) -> list[str]:
    """Return the cells of one flow, for which this process must be new."""
    file, keys = _FLOWS[name]
    case, domain = example(file, **keys)
    case, began = replace(case, stability=Stability(modes)), time.perf_counter()
    flow = SteadyFlow(case, domain, SolverOptions(**dict[str, Any](case.solver)))
    if not (outcome := flow.solve()).converged:
        sys.exit(f"benchmark: {outcome.reason}")
    steady, found = time.perf_counter() - began, analyse(flow)["stability"]
    if found.failure:
        sys.exit(f"benchmark: {found.failure}")
    dofs, values = flow.system.dofs, found.results["eigenvalues"]
    cells = [name, f"{dofs:,}", str(len(values)), f"{steady:.2f}", f"{found.seconds:.2f}"]
    cells += [f"{found.seconds / steady:.1f}", str(found.results["solves"])]
    cells += [f"{peak_memory() / dofs:,.0f}"]
    python = complex_python if values[0][1] else sys.executable
    if flow.system.dim == 3 or not python:
        return [*cells, "", ""]
    peer = _peer(flow, complex(*values[0]), modes, python)
    return [*cells, f"{peer:.2f}", f"{found.seconds / peer:.2f}"]


def main(argv: Sequence[str]) -> int:
    """Print a table."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark stability", description=__doc__)
    add = parser.add_argument
    add("flows", nargs="*", help=f"any of {', '.join(_FLOWS)}; all by default")
    add("--modes", nargs="+", type=int, default=[1, Stability.modes], help="how many to find")
    add("--complex", metavar="PYTHON", help="one with a complex slepc4py, for a complex shift")
    add("--row", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.flows) - _FLOWS.keys():
        parser.error(f"unknown flow {min(unknown)!r}")
    if arguments.row:
        cells = _row(arguments.flows[0], arguments.modes[0], arguments.complex)
        print(f"| {' | '.join(cells)} |")
        return 0
    print(f"| {' | '.join(_HEADER)} |\n{'|---' * len(_HEADER)}|", flush=True)
    command = [sys.executable, "-m", "benchmarks", "stability", "--row"]
    command += [f"--complex={arguments.complex}"] * bool(arguments.complex)
    rows = [(name, modes) for name in arguments.flows or _FLOWS for modes in arguments.modes]
    return max(subprocess.call([*command, name, f"--modes={modes}"]) != 0 for name, modes in rows)
