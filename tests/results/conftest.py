"""Made-up runs of the whole study, built so that each of the paper's claims holds."""

import itertools
import os
import subprocess
import sys

import pytest

from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import write_result

MESHES = {59072: 1, 236288: 4}  # cells: size relative to the paper's mesh 1
MUS = (1.0, 1e-4)


def _record(cells, dofs, rate, iterations, **settings):
    dofs *= MESHES[cells]
    defaults = {"element": "P2P1", "mu": 1.0, "amg": "boomeramg", "mesh": "square", "dim": 2}
    return RunRecord(
        status="converged",
        cells=cells,
        dofs=dofs,
        ranks=2,
        rtol=1e-10,
        iterations=iterations,
        residual=5e-11,
        setup_seconds=1.0,
        solve_seconds=dofs / (2000 * rate),
        residual_history=tuple(10 ** (-10.3 * k / iterations) for k in range(iterations + 1)),
        machine={"cpu": "Abacus 9000", "cores": "2"},
        versions={"dolfinx": "0.11.0"},
        **defaults | settings,
    )


def _components(cells):
    rates = {"A1_th": 7, "A1_2vc": 20, "A2_th": 20, "A2_2vc": 19, "A3_th": 25, "A3_2vc": 50}
    errors = {"velocity_error": 3e-4, "velocity_interpolant_error": 2e-5}
    for problem, name in itertools.product(("velocity", "velocity_nonsolenoidal"), rates):
        if problem == "velocity" or name.startswith("A3"):
            settings = {"problem": problem, "velocity_pc": name, "lam": 1.0, "errors": errors}
            yield _record(cells, 238_000, rates[name], 17, **settings)
    for problem, inner in itertools.product(("consistent", "lumped"), ("th", "2vc")):
        settings = {"problem": f"pressure_{problem}", "pc": f"C0_lambda_{inner}"}
        yield _record(cells, 29_900, 12, 9, errors={"pressure_l1_error": 1e-10}, **settings)


def _methods(cells, mu):
    def run(method, rate, iterations, pc="C0_lambda_2vc", velocity_pc="A3_2vc", lam=0.0, **more):
        settings = dict(method=method, pc=pc, velocity_pc=velocity_pc, lam=lam, mu=mu, **more)
        return _record(cells, 268_000, rate, iterations, **settings)

    for pc, rate in {"C0_lambda_2vc": 8, "C0_2vc": 6, "C0_lambda_th": 4, "C0_th": 2}.items():
        yield run("schur", rate, 20 if mu == 1 else 8, pc)
    yield run("schur", 1, 20 * MESHES[cells], "C0_delta_th")
    yield run("schur", 3, 7, "C1_lambda_2vc", lam=1.0)
    yield run("schur", 2, 5, "C10_lambda_2vc", lam=10.0)
    for name, rate in {"A2_2vc": 3, "A3_2vc": 10}.items():
        yield run("coupled", rate, 30, velocity_pc=name)
        yield run("coupled", rate / 2, 25, "C1_lambda_2vc", name, 1.0)
        yield run("coupled_incomplete", rate, 45, velocity_pc=name)
    yield run("projection", 200, 1, None, lam=None, coupled=False)
    yield run("fast", 800, 25, None, None, None, amg="gamg")
    yield run("direct", 1600, 1, None, None, None, amg="none")


def _study():
    records = [record for cells in MESHES for record in _components(cells)]
    return records + [r for point in itertools.product(MESHES, MUS) for r in _methods(*point)]


def _store(folder, records):
    for number, record in enumerate(records):
        write_result(folder / str(number), record)
    return folder


@pytest.fixture
def study():
    """The records, to change at will."""
    return _study()


@pytest.fixture(scope="session")
def store():
    """``store(folder, records)`` writes them into numbered folders, and returns ``folder``."""
    return _store


@pytest.fixture(scope="session")
def study_folder(tmp_path_factory):
    return _store(tmp_path_factory.mktemp("study"), _study())


@pytest.fixture(scope="session")
def without_dolfinx():
    """``without_dolfinx(code, *args)`` runs Python where the solver's stack cannot be imported."""
    absent = ["dolfinx", "dolfinx_solver", "petsc4py", "mpi4py", "basix", "ufl", "ffcx", "gmsh"]
    prelude = f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"

    def run(code, *args):
        command = [sys.executable, "-c", prelude + code, *map(os.fspath, args)]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)

    return run
