"""Each solve says where its time went."""

import time

import pytest
from petsc4py import PETSc

from stokes_gen._solver.profile import Profile, block
from stokes_gen._study.components import ComponentOptions, run_component

PAUSE = 2e-3


def slow(blocks):
    mass = blocks.multigrid("mine", blocks.M_Q)

    def apply(r, z):
        time.sleep(PAUSE)
        mass(r, z)

    return apply


def share(run):
    return sum(each.seconds for each in run.blocks.values()) / run.solve_seconds


def test_a_block_s_seconds_are_its_own_and_unmarked_time_is_nobody_s(problem, monkeypatch):
    now = [0]
    monkeypatch.setattr("stokes_gen._solver.profile.clock", lambda: now[0])
    with Profile() as profile:
        now[0] += 1000
        with block("outer"):
            now[0] += 1
            for _ in range(2):
                with block("pc"):
                    now[0] += 10
                    with block("inner"):
                        now[0] += 100
    blocks, phases = profile.results(problem.V.mesh.comm)
    costs = {name: (each.calls, each.seconds) for name, each in blocks.items()}
    assert costs == {"outer": (1, 1), "pc": (2, 20), "inner": (2, 200)}
    assert phases == {"other": 1, "pressure": 220}


@pytest.mark.parametrize(
    ("method", "each_iteration", "phases"),
    [
        ("fast", ["system_product", "pc", "pressure_mass", "velocity_pc"], "velocity pressure"),
        ("schur", ["schur_product"], "velocity pressure"),
        ("coupled", ["system_product"], "velocity pressure"),
        ("coupled_incomplete", ["system_product"], "velocity pressure"),
        ("projection", [], "velocity poisson mass"),
        ("direct", [], ""),
    ],
)
def test_the_blocks_and_the_phases_add_up_to_the_solve(problem, method, each_iteration, phases):
    if not each_iteration:  # On a few cells, such a solve is as short as Python's own calls.
        problem = type(problem)(size=0.02)
    solver = problem.solver(method)
    # The system may take the core away between two blocks, but hardly in every solve.
    solution = max((solver.solve(problem.exact.load) for _ in range(3)), key=share)
    assert 0.95 < share(solution) < 1
    assert all(each.calls > 0 and each.seconds > 0 for each in solution.blocks.values())
    assert {solution.blocks[name].calls for name in each_iteration} <= {solution.iterations}
    assert set(solution.phases) == {*phases.split(), "other"}
    assert sum(solution.phases.values()) == pytest.approx(share(solution) * solution.solve_seconds)


def test_an_own_function_and_its_solver_are_blocks(problem):
    solution = problem.solve("coupled", pc=slow, rtol=1e-4)
    own, inner = solution.blocks["pc"], solution.blocks["mine"]
    assert own.calls == inner.calls == solution.iterations + 1
    assert solution.phases["pressure"] == pytest.approx(own.seconds + inner.seconds)
    assert own.seconds > PAUSE * own.calls


def test_a_component_problem_keeps_the_blocks_of_its_quickest_repeat(problem):
    record = run_component("velocity", problem.V.mesh, ComponentOptions(repeats=3))
    assert len(record.repeat_seconds) == 3 and record.solve_seconds == min(record.repeat_seconds)
    assert record.blocks["velocity_product"].calls == record.iterations + 1
    assert 0 < share(record) < 1


def test_the_stand_ins_change_no_number(problem, monkeypatch):
    options = {"fieldsplit_u_ksp_type": "gmres", "fieldsplit_u_pc_type": "ilu"}
    timed = problem.solve("coupled", petsc_options=options)
    assert {"velocity_krylov", "velocity_product", "velocity_pc"} <= set(timed.blocks)
    for module in ("published.factorised", "petsc.inverse"):
        monkeypatch.setattr(
            f"stokes_gen._solver.{module}.time_parts", lambda ksp, *_: PETSc.KSP.setUp(ksp)
        )
    plain = problem.solve("coupled", petsc_options=options)
    assert "system_product" not in plain.blocks and plain.history == timed.history
