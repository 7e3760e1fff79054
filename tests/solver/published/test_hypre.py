"""BoomerAMG through PETSc, and what happens where PETSc lacks it."""

from types import SimpleNamespace

import numpy as np
import pytest
from petsc4py import PETSc

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.system import StokesSystem
from stokes_gen._results.store import read_result
from stokes_gen._solver.petsc import amg
from stokes_gen._solver.petsc.amg import set_up_boomeramg, without_zeros
from stokes_gen._solver.published.blocks import Blocks

needs_hypre = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("hypre"), reason="no hypre")


@pytest.mark.parametrize("choice", ["auto", "boomeramg"])
def test_without_hypre_gamg_runs_and_says_how_to_get_it(problem, monkeypatch, choice):
    bare = SimpleNamespace(hasExternalPackage=lambda name: False)
    monkeypatch.setattr(amg, "PETSc", SimpleNamespace(Sys=bare, Mat=PETSc.Mat))
    solver = problem.solver("coupled", amg=choice)
    notice = solver.solve(problem.exact.load).notices[0]
    assert solver.amg == "gamg"
    assert "GAMG runs" in notice and "environment.yml" in notice


@needs_hypre
def test_the_cards_command_runs_on_pchypre(cli, tmp_path):
    words = ["method=schur", "pc=C0_lambda_2vc", "mu=1e-4", "-m", "mesh.refine=0"]
    done = cli(*words, "petsc=-ksp_view", "output.picture=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "type: hypre" in done.stdout and "BoomerAMG" in done.stdout
    [record] = map(read_result, tmp_path.rglob("result.h5"))
    assert (record.amg, record.notices) == ("boomeramg", ())
    assert record.versions["hypre"][0].isdigit()


@needs_hypre
def test_a_cycle_is_symmetric_and_contracts(problem):
    system = StokesSystem(problem.V, problem.Q, problem.exact.bcs, Coefficients(1.0, 1.0))
    blocks = Blocks(system, 0, "boomeramg", 1e-10)
    mass = without_zeros(blocks.M_V)
    assert mass.getInfo()["nz_used"] <= blocks.M_V.getInfo()["nz_used"] / 2
    assert mass.getBlockSize() == 2

    matrix = blocks.L_Q + blocks.M_Q
    pc = PETSc.PC().create(system.comm)
    pc.setOperators(matrix)
    set_up_boomeramg(pc, relax_type_all="Chebyshev")
    (r, z), columns = matrix.createVecs(), []
    for column in np.eye(system.n_p):
        r.array[:] = column
        pc.apply(r, z)
        columns.append(z.array.copy())
    cycle = np.array(columns)
    np.testing.assert_allclose(cycle, cycle.T, atol=1e-12)
    dense = matrix.convert("dense", PETSc.Mat()).getDenseArray().copy()
    # The smoother alone would leave the constant almost as it is.
    assert abs(1 - np.linalg.eigvals(cycle @ dense)).max() < 0.3


def test_cycles_that_stop_short_are_reported(problem):
    options = {"pressure_mass_ksp_max_it": 2}
    solution = problem.solve("coupled", pc="C0_lambda_th", petsc_options=options)
    assert any("pressure_mass stopped with diverged_max_it" in text for text in solution.notices)
