"""Getting BoomerAMG, and what happens when that is impossible."""

import numpy as np
import pytest
from petsc4py import PETSc

from stokes_gen import StokesGenError
from stokes_gen._linalg import hypre_build
from stokes_gen._linalg.amg import set_up_boomeramg, without_zeros
from stokes_gen._preconditioners.blocks import Blocks
from stokes_gen._system import StokesSystem

pytestmark = pytest.mark.skipif(PETSc.Sys.hasExternalPackage("hypre"), reason="PCHYPRE runs")


@pytest.fixture
def source(monkeypatch, tmp_path):
    """Where the user says that hypre's source is; nothing is there yet."""
    monkeypatch.setattr(hypre_build, "cache_folder", tmp_path.joinpath)
    monkeypatch.setenv(hypre_build.SOURCE_VARIABLE, str(tmp_path / "given"))
    return tmp_path / "given"


def test_only_auto_falls_back_and_says_why(problem, source):
    solver = problem.solver("coupled")
    solution = solver.solve(problem.exact.load)
    assert solver.amg == "gamg"
    assert "GAMG runs" in solution.notices[0]
    assert str(source) in solution.notices[0]
    with pytest.raises(StokesGenError, match="amg=boomeramg is not available"):
        problem.solver("coupled", amg="boomeramg")


def test_a_damaged_archive_is_named(source):
    source.write_bytes(b"\x1f\x8b not an archive")
    with pytest.raises(StokesGenError, match="not a readable tar archive"):
        hypre_build.library_path()


def test_a_failed_compilation_leaves_no_library(source, tmp_path):
    files = {
        "CMakeLists.txt": "",
        "config/HYPRE_config.h.cmake.in": "",
        "parcsr_ls/CMakeLists.txt": "set(SRCS\n  broken.c\n)",
        "parcsr_ls/broken.c": "#error on purpose\n",
    }
    for name, text in files.items():
        (source / "src" / name).parent.mkdir(parents=True, exist_ok=True)
        (source / "src" / name).write_text(text)
    with pytest.raises(StokesGenError, match="broken.c did not compile.*on purpose"):
        hypre_build.library_path()
    assert not list(tmp_path.rglob("*.so"))


def test_a_missing_mpi_compiler_is_named(source, monkeypatch):
    monkeypatch.setenv("MPICC", "none-such")
    with pytest.raises(StokesGenError, match="MPICC"):
        hypre_build.library_path()


def test_a_cycle_is_symmetric_and_contracts(problem):
    system = StokesSystem(problem.V, problem.Q, problem.exact.bcs, 1.0, 1.0)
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
    # The smoother alone would leave the constant almost as it is.
    assert abs(1 - np.linalg.eigvals(cycle @ matrix[:, :])).max() < 0.3
