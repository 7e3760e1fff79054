"""One entrant in a process of its own, so that its memory and its compiler flags are its own.

It reads calls as lines of JSON, and answers each on a line that starts with ``ANSWER``.
"""

import gc
import json
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from benchmarks.cases import Problem, VaryingProblem, build
from benchmarks.contest import ANSWER
from benchmarks.suite import Case
from mesh_gen import MeshError
from stokes_gen._common.errors import ConvergenceError, StokesGenError
from stokes_gen._common.memory import peak_memory, return_freed_memory
from stokes_gen._common.timing import Stopwatch
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.catalogue import create_method
from stokes_gen._solver.interface import StokesSolver
from stokes_gen._solver.method import Method

RTOL, _MAX_ITERATIONS = 1e-10, 1000
_COMM = MPI.COMM_WORLD


class Worker:
    """The calls that a contest makes, in this order. Each is collective."""

    method: Any

    def load(self, solver: str, case: dict[str, Any]) -> None:
        """Solve a small problem, so that nothing is left to compile or import; build the mesh."""
        self._solver, self._ours = solver, solver in ("fast", "avx2", "call", "copies")
        comm = MPI.COMM_SELF if solver == "copies" else _COMM
        self._case = Case(**case).small()
        self._mesh = build(self._case, comm)
        self.set_up(1.0)
        self.method.max_iterations = 2
        self.solve()
        self._case = Case(**case)
        self._mesh = build(self._case, comm)

    def set_up(self, mu: float) -> dict[str, Any]:
        """Assemble and set up, from having the spaces on. The right side is not timed."""
        for name in ("method", "_call", "_rhs", "_x"):
            self.__dict__.pop(name, None)
        _forget_peak_memory()
        problem = (VaryingProblem if self._case.viscosity else Problem)(self._case, self._mesh, mu)
        system = problem.system()
        if not self._ours:  # the lifting builds our operator, which a peer must not pay for
            problem.right_side(system)
        watch = Stopwatch(_COMM)
        if self._solver == "call" and isinstance(problem, Problem):
            spaces = problem.V, problem.Q, problem.bcs
            solver = StokesSolver(*spaces, mu, problem.tau, max_imbalance=np.inf)
            self._call, self.method = partial(solver.solve, problem.force), solver._method
        else:
            self.method = self._create(system)
        seconds = watch.lap()
        self._rhs = problem.right_side(self.method.system)
        return {"dofs": _COMM.allreduce(system.size), "setup_seconds": seconds}

    def solve(self) -> dict[str, Any]:
        """Solve from zero. MUMPS makes one back-substitution, whatever residual that leaves."""
        method, b = self.method, self._rhs.b
        watch = Stopwatch(_COMM)
        if self._solver == "call":
            return self._whole_call()
        if self._solver == "mumps":
            self._x, iterations, converged = method.approximate(b), 1, True
        else:
            self._x = np.zeros(b.size)
            outcome = method.solve(b, self._x)
            iterations, converged = outcome.iterations, outcome.converged
        return {"seconds": watch.lap(), "iterations": iterations, "converged": converged}

    def _whole_call(self) -> dict[str, Any]:
        watch, system = Stopwatch(_COMM), self.method.system
        try:
            solution = self._call()
        except ConvergenceError as error:
            solution = error.solution
        seconds, (u, p) = watch.lap(), (each.x.array for each in (solution.u, solution.p))
        self._x = np.concatenate([u[: system.n_u], p[: system.n_p]]) - self._rhs.g
        return {
            "seconds": seconds,
            "iterations": solution.iterations,
            "converged": solution.converged,
        }

    def report(self, path: str) -> dict[str, Any]:
        """Store the solution in an order that the partition does not change."""
        memory, system = _COMM.allreduce(peak_memory()), self.method.system
        residual = system.norm(system.residual(self._rhs.b, self._x)) / system.norm(self._rhs.b)
        u, p = system.split(self._x + self._rhs.g)
        if system.floating:
            system.remove_mean(p)
        fields = {}
        for name, space, values in (("u", system.V, u.reshape(-1, system.dim)), ("p", system.Q, p)):
            places = space.tabulate_dof_coordinates()[: len(values)] @ [1, np.sqrt(2), np.e]
            if (parts := system.comm.gather((places, values))) is not None:
                places, values = map(np.concatenate, zip(*parts, strict=True))
                fields[name] = values[np.argsort(places)]
        if _COMM.rank == 0:
            np.savez(path, u=fields["u"], p=fields["p"])
        return {"residual": residual, "memory": memory}

    def _create(self, system: StokesSystem) -> Method:
        if self._solver in ("stock", "boomeramg"):
            from benchmarks.stock import Stock, StockBoomerAMG

            method = (Stock if self._solver == "stock" else StockBoomerAMG)(
                system, RTOL, _MAX_ITERATIONS
            )
            method.set_up()
            return method
        if self._solver in ("schur", "coupled"):
            options = {"pc": "C0_lambda_2vc", "amg": "boomeramg"}
            if self._solver == "coupled":  # the faster of the two at this viscosity
                options["velocity_pc"] = "A3_2vc" if system.coefficients.mu > 0.1 else "A2_2vc"
            return create_method(self._solver, system, RTOL, _MAX_ITERATIONS, **options)
        return create_method("fast" if self._ours else "direct", system, RTOL, _MAX_ITERATIONS)


def _forget_peak_memory() -> None:
    """Hand freed memory back, and on Linux start the high-water mark anew."""
    gc.collect()
    PETSc.garbage_cleanup()
    return_freed_memory()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _next_call() -> Any:
    """Wait asleep, because a rank that spins would slow the entrant whose turn it is."""
    line = sys.stdin.readline() if _COMM.rank == 0 else None
    arrived = _COMM.Ibarrier()
    while not arrived.Test():
        time.sleep(0.02)
    return json.loads(_COMM.bcast(line) or "null")


def main() -> None:
    """Answer calls until the input ends."""
    worker = Worker()
    while call := _next_call():
        try:
            answer = getattr(worker, call[0])(*call[1:]) or {}
        except (StokesGenError, MeshError) as error:
            answer = {"error": str(error)}
        if _COMM.rank == 0:
            print(ANSWER + json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
