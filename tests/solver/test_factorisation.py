"""No factorisation fails in silence, and MUMPS's work array grows when pivots outgrow it."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from dolfinx.mesh import create_unit_square
from mpi4py import MPI
from petsc4py import PETSc

import stokes_gen
from stokes_gen import Flow, StokesGenError
from stokes_gen._results.store import read_result
from stokes_gen._solver import factorisation
from stokes_gen._solver.factorisation import Factorisation, definite_factors
from stokes_gen._solver.oseen.coarse_level import CoarseLevel
from stokes_gen._solver.petsc.options import lent_options

LINE = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
LAPLACIAN = scipy.sparse.kronsum(LINE, LINE, format="csr")
SINGULAR = scipy.sparse.csr_array(np.ones((2, 2)))
MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
CAVITY = {
    "mu": 0.1,
    "where": {"top": "y == 1"},
    "boundaries": {"top": {"velocity": ["16*x^2*(1 - x)^2", 0]}, "default": "wall"},
}


def set_up(K, **options):
    """Return a preconditioner that PETSc's options describe, and the notices of its set-up."""
    csr, notices = (K.indptr, K.indices, K.data), []
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOptionsPrefix("some_")
    pc.setOperators(PETSc.Mat().createAIJ(K.shape, csr=csr, comm=PETSc.COMM_SELF))
    with lent_options(options, "some_"):
        pc.setFromOptions()
        Factorisation(MPI.COMM_SELF, "K", notices).set_up(pc)
    return pc, notices


@pytest.mark.parametrize(
    ("option", "value", "remedy"), [("14", -90, "14 100"), ("23", 1, "23 0")], ids=["room", "limit"]
)
def test_a_work_array_that_is_too_small_is_enlarged(option, value, remedy):
    pc, [notice] = set_up(LAPLACIAN, **MUMPS, **{f"mat_mumps_icntl_{option}": value})
    assert notice.endswith(f"enlarged, as by -some_mat_mumps_icntl_{remedy}")
    x, b = pc.getOperators()[0].createVecs()
    b.set(1)
    pc.apply(b, x)
    np.testing.assert_allclose(LAPLACIAN @ x.array, 1)


def test_a_work_array_that_stays_too_small_is_not_called_singular(monkeypatch):
    monkeypatch.setattr(factorisation, "_ROOMS", (-90, -80))
    with pytest.raises(StokesGenError, match=r"K \(INFOG\(1\) = -9\): its work array is too small"):
        set_up(LAPLACIAN, **MUMPS)


def test_complete_factors_of_a_singular_matrix_are_an_error():
    with pytest.raises(StokesGenError, match="MUMPS could not factorise K .* singular"):
        set_up(SINGULAR, **MUMPS)
    with pytest.raises(StokesGenError, match="PETSc could not factorise K: it met a zero pivot"):
        set_up(SINGULAR, pc_type="lu")
    with pytest.raises(StokesGenError, match="SuperLU could not factorise K: .*singular"):
        definite_factors(SINGULAR, "K")


@pytest.mark.parametrize("kind", ["ilu", "asm", "redundant"])
def test_factors_inside_a_preconditioner_get_a_notice(kind):
    assert set_up(LAPLACIAN, pc_type=kind)[1] == []
    assert set_up(SINGULAR, pc_type=kind)[1] == ["a preconditioner's factors of K broke down"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_so_do_the_coarse_levels_own(monkeypatch):
    assemble = CoarseLevel._assemble

    def spoil_in_single_precision(level):
        assemble(level)
        level.matrix.values[:] *= level.matrix.values.dtype == np.float64

    monkeypatch.setattr(CoarseLevel, "_assemble", spoil_in_single_precision)
    flow = Flow(create_unit_square(MPI.COMM_SELF, 4, 4), CAVITY)
    flow.run()
    assert "a preconditioner's factors of the coarse level broke down" in flow.notices


def test_the_command_goes_on_with_a_notice(app, tmp_path):
    words = "mesh.size=0.1", "mesh.refine=0", "method=direct", "folder=run", "output.picture=false"
    done = app(*words, "petsc=-direct_mat_mumps_icntl_14 -60", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    record = read_result(tmp_path / "run")
    [notice] = record.notices
    assert record.residual < 1e-10 and "too small for the system (INFOG(1) = -9)" in notice


def test_so_does_a_flow_with_a_scalar():
    heat = {"diffusivity": 1, "boundaries": {"top": {"value": "x"}}}
    case = CAVITY | {"scalars": {"T": heat}, "method": "direct"}
    flow, usual = (Flow(create_unit_square(MPI.COMM_SELF, 28, 28), case) for _ in range(2))
    usual.run()
    with lent_options({"scalar_mat_mumps_icntl_23": 1, "direct_mat_mumps_icntl_23": 1}):
        flow.run()
    named = [re.findall(r"too small for (.*) \(INFOG", notice) for notice in flow.notices]
    assert sorted(named) == [["a scalar's matrix"], ["the system"]]
    np.testing.assert_allclose(flow.scalars["T"].x.array, usual.scalars["T"].x.array, atol=1e-8)


def test_no_other_module_factorises_unchecked():
    makes = re.compile(r'\b(splu|spilu|spsolve|factorized)\(|"(lu|ilu|cholesky)"')
    texts = {path: path.read_text() for path in Path(stokes_gen.__file__).parent.rglob("*.py")}
    makers = [path for path, text in texts.items() if makes.search(text)]
    assert makers and not [path for path in makers if "Factorisation" not in texts[path]]
