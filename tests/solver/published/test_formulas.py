"""Each preconditioner against its formula in dense algebra."""

import numpy as np
import pytest
import ufl
from numpy.linalg import inv, pinv

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.catalogue import create_method
from stokes_gen._solver.petsc.amg import choose_amg
from stokes_gen._solver.published import choice, schur
from stokes_gen._solver.published.augmented import Augmented
from stokes_gen._solver.published.blocks import Blocks

LAM = 3.0


def dense(matrix):
    return matrix.convert("dense", type(matrix)()).getDenseArray().copy()


def image(action, like, columns):
    """Apply ``action(r, z)`` to each column."""
    r, z = like.createVecs()
    images = []
    for column in columns.T:
        r.array[:] = column
        action(r, z)
        images.append(z.array.copy())
    return np.array(images).T


def assert_close(actual, expected):
    # The inner solves stop at 1e-12, and these matrices' condition numbers are below 1e4.
    assert np.linalg.norm(actual - expected) < 1e-8 * np.linalg.norm(expected)


def build(blocks, group, name):
    recipe = choice.resolve(group, name)
    return recipe.builder(blocks, **recipe.arguments)


def inverse(blocks, matrix, inner, threshold=0.1, between=None):
    """X_th is the inverse; X_2Vc is two steps of the iteration whose step is one V-cycle."""
    X = dense(matrix)
    if inner == "th":
        return inv(X)
    blocks.multigrid("probe", matrix, "th", threshold=threshold)
    cycle = image(blocks._solvers[-1].pc.apply, matrix, np.eye(len(X)))
    return 2 * cycle - cycle @ dense(between or matrix) @ cycle


@pytest.fixture(scope="module")
def system(problem):
    return StokesSystem(
        problem.V, problem.Q, problem.exact.bcs, Coefficients(problem.mu, problem.tau)
    )


@pytest.fixture(scope="module")
def blocks(system):
    return Blocks(system, LAM, choose_amg("auto")[0], 1e-12)


@pytest.fixture(scope="module")
def centre(system):
    """The projector that removes constant pressures."""
    return np.eye(system.n_p) - 1 / system.n_p


@pytest.mark.parametrize("name", choice.names("velocity_pc"))
def test_velocity_preconditioners(system, blocks, name):
    u, v = ufl.TrialFunction(system.V), ufl.TestFunction(system.V)
    E = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    stiffness = {
        "A1": E + LAM * ufl.div(u) * ufl.div(v),
        "A2": E,
        "A3": ufl.inner(ufl.grad(u), ufl.grad(v)),
    }[name[:2]]
    form = (ufl.inner(u, v) / system.coefficients.tau + system.coefficients.mu * stiffness) * ufl.dx
    matrix = assemble(form, system.constraints.bcs)
    expected = inverse(blocks, matrix, name[3:], 0.1 if name.startswith("A3") else 0.7)
    r = np.random.default_rng(0).standard_normal((system.n_u, 3))
    r[system.constraints.fixed.ravel()] = 0
    assert_close(image(build(blocks, "velocity_pc", name), matrix, r), expected @ r)


@pytest.mark.parametrize("name", choice.names("pc"))
def test_schur_preconditioners(system, blocks, centre, name):
    inner, B = name.rpartition("_")[2], dense(blocks.B)
    if "lambda" in name:
        second = pinv(B / blocks.lumped_mass.array @ B.T, 1e-10)
    elif "delta" not in name:
        second = pinv(B @ inverse(blocks, blocks.M_V, inner) @ B.T, 1e-10)
    elif inner == "th":
        second = pinv(dense(blocks.L_Q), 1e-10)
    else:
        regular = blocks.L_Q + schur._REGULARISATION * blocks.M_Q
        # Between its two cycles, hypre knows only the matrix of its hierarchy.
        between = regular if choose_amg("auto")[0] == "boomeramg" else blocks.L_Q
        second = inverse(blocks, regular, inner, between=between)
    C = (
        system.coefficients.mu * (1 + LAM) * inverse(blocks, blocks.M_Q, inner)
        + second / system.coefficients.tau
    )
    r = centre @ np.random.default_rng(0).standard_normal((system.n_p, 3))
    assert_close(centre @ image(build(blocks, "pc", name), blocks.M_Q, r), centre @ C @ r)


def test_names_give_lambda():
    for name in choice.names("pc"):
        assert choice.resolve("pc", name).lam == int(name[1:].partition("_")[0])


def test_lumped_mass_integrates_absolute_values(system, blocks):
    # On a triangle K, ∫|φ| is |K|/8 for a P2 vertex function and |K|/3 for an edge function.
    corners = system.mesh.geometry.x[system.mesh.geometry.dofmaps[0], :2]
    areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    expected = np.zeros(system.n_u // 2)
    np.add.at(expected, system.V.dofmap.list, np.outer(areas, [1 / 8] * 3 + [1 / 3] * 3))
    np.testing.assert_allclose(blocks.lumped_mass.array, np.repeat(expected, 2), rtol=1e-3)


def test_augmentation_adds_the_inverse_mass_to_the_inverse_schur_complement(system, blocks, centre):
    A, B, M = dense(blocks.A), dense(blocks.B), dense(blocks.M_Q)
    A_lam = image(Augmented(blocks).matrix.mult, blocks.A, np.eye(system.n_u))
    assert_close(A_lam, A + LAM * system.coefficients.mu * B.T @ inv(M) @ B)
    S_0, S_lam = (B @ inv(each) @ B.T for each in (A, A_lam))
    assert_close(
        pinv(S_lam, 1e-9),
        centre @ (LAM * system.coefficients.mu * inv(M)) @ centre + pinv(S_0, 1e-9),
    )


@pytest.mark.parametrize("method", ["coupled", "coupled_incomplete"])
def test_block_factorisation(system, centre, method):
    solver = create_method(method, system, 1e-12, 10, pc="C0_delta_th", velocity_pc="A2_th")
    blocks, n_u, n_p = solver.blocks, system.n_u, system.n_p
    A_inverse, B = inv(dense(blocks.A)), dense(blocks.B)
    C = (
        system.coefficients.mu * inv(dense(blocks.M_Q))
        + pinv(dense(blocks.L_Q), 1e-10) / system.coefficients.tau
    )
    I_u, I_p, zero = np.eye(n_u), np.eye(n_p), np.zeros((n_u, n_p))
    expected = np.block([[A_inverse, zero], [zero.T, centre @ C @ centre]])
    expected = expected @ np.block([[I_u, zero], [-B @ A_inverse, I_p]])
    if method == "coupled":
        expected = np.block([[I_u, A_inverse @ B.T], [zero.T, I_p]]) @ expected
    r = np.random.default_rng(0).standard_normal((system.size, 2))
    K = solver._whole.getOperators()[0]
    assert_close(image(solver._whole.pc.apply, K, r), expected @ r)


def test_projection_is_one_rotational_step(problem, system):
    solver = create_method("projection", system, 1e-12, 100)
    blocks, rng = solver.blocks, np.random.default_rng(0)
    b, x = rng.standard_normal((2, system.size))
    for vector in (b, x):
        system.constraints.project(vector)
    (F, G), B, P = system.split(b), dense(blocks.B), system.split(x)[1].copy()
    G -= G.mean()
    U = inv(dense(blocks.A)) @ (F + B.T @ P)
    C = pinv(dense(blocks.L_Q), 1e-10) / system.coefficients.tau + system.coefficients.mu * inv(
        dense(blocks.M_Q)
    )
    assert solver.solve(b, x).converged
    assert_close(x, np.concatenate([U, P + C @ (G - B @ U)]))

    solution = problem.solve("projection")
    assert not solution.coupled
    assert solution.residual > 1e-4
    assert "split step" in solution.notices[-1]
