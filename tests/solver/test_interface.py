"""``StokesSolver`` as a caller's script meets it."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from stokes_gen import ConvergenceError, InputError, StokesGenError, StokesSolver


@pytest.fixture
def problem(box, driven):
    return driven(box(2, 12), True)


def test_tutorial_runs(mpirun, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "tutorial.py").write_text("\n".join(blocks))
    done = mpirun(2, tmp_path / "tutorial.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for printed in re.findall(r"```text\n(.*?)```", page, re.DOTALL):
        assert printed in done.stdout


# A caller who starts with DOLFINx has loaded the binary wheel's own module, if they use the wheel.
WHEEL = "dolfinx_solver, " * (find_spec("dolfinx_solver") is not None)


@pytest.mark.parametrize(
    "first", [f"{WHEEL}dolfinx.fem.petsc", "stokes_gen", "stokes_gen, petsc4py.PETSc"]
)
def test_either_import_order_works(mpirun, first):
    script = f"""
import {first}
import stokes_gen
from dolfinx import fem, mesh
from mpi4py import MPI
square = mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
V, Q = fem.functionspace(square, ("Lagrange", 2, (2,))), fem.functionspace(square, ("Lagrange", 1))
f = fem.Function(V)
f.x.array[:] = 3
print(round(stokes_gen.StokesSolver(V, Q, [], tau=0.5).solve(f).u.x.array.max(), 6))
import h5py
h5py.File("written.h5", "w").close()
"""
    done = mpirun(1, "-c", script)
    assert (done.returncode, done.stdout) == (0, "1.5\n"), done.stderr


def test_each_solve_reads_the_boundary_values_and_starts_from_zero(problem):
    V, Q, bcs, _ = problem
    solver = StokesSolver(V, Q, bcs)
    first = solver.solve()
    bcs[0].g.x.array[:] *= 2
    second = solver.solve()
    np.testing.assert_allclose(second.u.x.array, 2 * first.u.x.array, atol=1e-9)
    assert second.iterations == first.iterations
    assert solver.solve(guess=second).iterations == 0


def test_a_force_may_be_an_expression_or_a_form(problem, distance):
    V, Q, bcs, f = problem
    solver = StokesSolver(V, Q, bcs, rtol=1e-13)
    expected = solver.solve(f)
    assert distance(solver.solve(ufl.inner(f, ufl.TestFunction(V)) * ufl.dx), expected) < 1e-12
    assert distance(solver.solve(), expected) > 1e-4


@pytest.mark.parametrize(
    ("limits", "reason"),
    [({"max_iterations": 2}, "max_iterations"), ({"rtol": 1e-19}, "raise rtol")],
)
def test_an_unconverged_solve_raises(problem, limits, reason):
    V, Q, bcs, f = problem
    with pytest.raises(ConvergenceError, match=reason) as caught:
        StokesSolver(V, Q, bcs, **limits).solve(f)
    reached = caught.value.solution
    assert not reached.converged
    assert f"{reached.residual:.2e}" in str(caught.value)
    assert any("in double" in notice for notice in reached.notices) == ("rtol" in limits)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": 0}, "mu must be a positive number"),
        ({"mu": float("nan")}, "mu must be a positive number"),
        ({"tau": "1"}, "tau must be a positive number"),
        ({"rtol": 2}, "rtol must be below 1"),
        ({"max_iterations": 0.5}, "max_iterations must be a positive integer"),
        ({"method": "quick"}, "unknown method 'quick'"),
        ({"pc": "C0_2vc"}, "does not take pc"),
        ({"bcs": []}, "no unique solution"),
        ({"bcs": None}, "bcs must be a list"),
    ],
)
def test_bad_arguments_are_named(problem, arguments, message):
    V, Q, bcs, _ = problem
    with pytest.raises(InputError, match=message):
        StokesSolver(V, Q, **{"bcs": bcs, **arguments})


def test_wrong_spaces_are_named(problem):
    V, _, bcs, _ = problem
    with pytest.raises(InputError, match="degrees 2 and 1"):
        StokesSolver(V, fem.functionspace(V.mesh, ("DG", 0)), bcs)
    quads = mesh.create_unit_square(MPI.COMM_SELF, 2, 2, mesh.CellType.quadrilateral)
    spaces = (fem.functionspace(quads, each) for each in (("Lagrange", 2, (2,)), ("Lagrange", 1)))
    with pytest.raises(InputError, match="not quadrilaterals"):
        StokesSolver(*spaces, [])


def test_bad_data_are_named(box, driven):
    V, Q, bcs, f = driven(box(2, 8), False)
    solver = StokesSolver(V, Q, bcs)
    with pytest.raises(InputError, match="vector of length 2"):
        solver.solve(f[0])
    bcs[0].g.x.array[::2] *= V.tabulate_dof_coordinates()[:, 0]
    with pytest.raises(InputError, match="net outflow of 0.6667"):
        solver.solve()
    f.x.array[:] = np.nan
    with pytest.raises(InputError, match="not finite"):
        solver.solve(f)


def test_a_missing_compiler_says_what_to_install(problem, monkeypatch, tmp_path):
    monkeypatch.setenv("STOKES_GEN_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(StokesGenError, match="no-such-compiler was not found. Install GCC"):
        StokesSolver(*problem[:3])


def test_a_force_in_the_velocity_space_is_integrated_like_any_other(plate, driven):
    V, Q, bcs, _ = driven(plate, True)
    force = fem.Function(V)
    force.interpolate(lambda x: np.sin(3 * x[1::-1]))
    solver = StokesSolver(V, Q, bcs, 1e-2, 0.1)
    nodal = solver.solve(force).p.x.array.copy()
    assembled = solver.solve(force / 2 + force / 2).p.x.array
    assert np.linalg.norm(nodal - assembled) < 1e-7 * np.linalg.norm(assembled)
