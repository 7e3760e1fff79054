"""Solve a job's problem: manufactured, a component test, or a flow."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc

import mesh_gen
from stokes_gen._app import memory, own_code, records, variants
from stokes_gen._app.console import log
from stokes_gen._app.exact import FormulaFields
from stokes_gen._app.job import Job
from stokes_gen._app.petsc_options import petsc_options
from stokes_gen._app.settings import CASE_COPY, MeshSettings, Settings
from stokes_gen._common.cache import cache_folder
from stokes_gen._common.errors import ConvergenceError, InputError, StokesGenError
from stokes_gen._common.ranks import on_root
from stokes_gen._common.timing import Stopwatch
from stokes_gen._flow.case.model import Layers
from stokes_gen._flow.case.reader import check_same_shape
from stokes_gen._operator.spaces import VELOCITY_DEGREES, taylor_hood
from stokes_gen._results.record import RunRecord, StoppedError
from stokes_gen._solver.arguments import check_real_scalars
from stokes_gen._solver.indices import check_indices
from stokes_gen._solver.interface import Solution, StokesSolver
from stokes_gen._solver.option_names import decisive
from stokes_gen._solver.petsc.errors import last_line, plain_errors
from stokes_gen._solver.profile import block, set_up_phases
from stokes_gen._study.manufactured import Manufactured, default_tau

# A phase shorter than this ends before anybody wonders about it.
_SILENT_SECONDS = 2.0


@dataclass
class Solved:
    """A run's record, and what writes its fields if it has not done so itself."""

    record: RunRecord
    write_files: Callable[[], None] = lambda: None


def run_problem(job: Job, settings: Settings, comm: MPI.Comm) -> Solved:
    """Solve what the settings ask for. Collective."""
    check_real_scalars()
    folder, watch = Path(job.folder), Stopwatch(comm)
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_here = neighbours.size
    neighbours.Free()
    domain = _make_mesh(settings, comm, ranks_here)
    mesh_seconds = watch.lap()
    if settings.case:
        from stokes_gen._flow.boundaries.axis import mesh_notices

        domain.notices = mesh_notices(settings.case, domain)
    for notice in domain.notices:
        log.warning("%s", notice)
    sizes = _sizes(domain, settings)
    on_root(comm, lambda: records.note_sizes(folder, **sizes))
    log.info("Solving for %s dofs in %s", f"{sizes['dofs']:,}", folder)
    code = variants.code(settings)  # before the user can edit it in mid-run
    with _own_errors(settings), petsc_options(settings.petsc, comm) as usage:
        if settings.case:
            solved = Solved(_flow(domain, settings, folder, progress=not job.quiet))
        elif settings.problem == "manufactured":
            solved = _manufactured(domain, settings, folder)
        else:
            solved = Solved(_component(domain, settings))
    record = solved.record
    record.phases = {"mesh": mesh_seconds, **record.phases}
    record.notices = (*domain.notices, *record.notices)
    if ranks_here > (cores := os.cpu_count() or 1):
        record.notices += (f"{ranks_here} ranks shared {cores} cores, so the times mean little",)
    if usage.unread:
        record.notices += (_unread_notice(usage.unread, settings),)
    variants.describe(record, settings, usage.read, code)
    return solved


def _make_mesh(settings: Settings, comm: MPI.Comm, ranks_here: int) -> mesh_gen.Domain:
    """Read or build the mesh, and refine it unless the job would not fit in memory."""

    def check(cells: int, dim: int) -> None:
        memory.check(settings, cells, dim, ranks_here)
        split = settings.case and settings.method == "projection"  # It runs on the parts of fast.
        assembled, degree = settings.method != "fast", VELOCITY_DEGREES[settings.element]
        refine = settings.mesh.refine
        check_indices(cells, dim, degree, comm.size, refine, assembled=assembled and not split)

    mesh, cache = settings.mesh, cache_folder("meshes")
    if mesh.file:
        options = {key: getattr(mesh, key) for key in ("regions", "tags", "size", "scale")}
        options["parameters"] = settings.case and settings.case.parameters
        file = mesh.file

        def read(for_layers: bool) -> mesh_gen.Domain:
            refine = 0 if for_layers else mesh.refine
            return mesh_gen.read(
                file, comm, refine, check=check, cache=cache, for_layers=for_layers, **options
            )

        if not settings.case:
            return _all_layered(read(True), mesh, check) if mesh.layers else read(False)
        if mesh.layers:
            from stokes_gen._flow.layers import with_layers

            return with_layers(settings.case, mesh.layers, read, settings.element, check)
        from stokes_gen._flow.boundaries.assignment import with_thin_walls

        return with_thin_walls(settings.case, read(False))
    assert mesh.size
    square = partial(mesh_gen.square, algorithm=mesh.algorithm or "frontal")
    make = square if mesh.shape == "square" else mesh_gen.cube
    return make(comm, mesh.size, mesh.refine, check=check, cache=cache)


def _all_layered(
    domain: mesh_gen.Domain, mesh: MeshSettings, check: Callable[[int, int], None]
) -> mesh_gen.Domain:
    """Lay layers along the whole boundary, on all of which a test problem gives the velocity."""
    if not isinstance(layers := mesh.layers, Layers):
        raise InputError(
            "mesh.layers=auto needs a case, whose flow sizes them. Give their first and count."
        )
    sizes = (mesh.scale or 1) * layers.first, layers.count, layers.growth
    return mesh_gen.add_layers(domain, [domain.exterior], *sizes, refine=mesh.refine, check=check)


def _sizes(domain: mesh_gen.Domain, settings: Settings) -> dict[str, float]:
    """Count the unknowns from the mesh's vertices, edges and triangles, before any space exists."""
    topology, degree = domain.mesh.topology, VELOCITY_DEGREES[settings.element]
    dim, counts = topology.dim, []
    for each in range(degree):
        topology.create_entities(each)
        counts.append(topology.index_map(each).size_global)
    nodes, pressures = (
        sum(math.comb(k - 1, each) * number for each, number in enumerate(counts))
        for k in (degree, degree - 1)
    )
    components = dim + bool(settings.case and settings.case.swirl)
    dofs = components * nodes * (not settings.problem.startswith("pressure"))
    dofs += pressures * (not settings.problem.startswith("velocity"))
    sizes = {"dim": dim, "cells": topology.index_map(dim).size_global, "dofs": dofs}
    return sizes if settings.case else sizes | {"tau": nodes ** (-1 / dim)}


@contextmanager
def _own_errors(settings: Settings) -> Iterator[None]:
    """Name the user's exception and line, if a failure comes from their code."""
    try:
        with plain_errors():
            yield
    except Exception as caught:
        stopped = isinstance(caught, StoppedError)
        error = caught.__cause__ if stopped and caught.__cause__ else caught
        known = isinstance(error, StokesGenError | MemoryError)
        if known or not (place := own_code.place(error, variants.targets(settings))):
            raise
        log.debug("The traceback:", exc_info=error)
        message = last_line(error) if isinstance(error, PETSc.Error) else error
        named = StokesGenError(f"{type(error).__name__}: {message} (in {place})")
        if stopped:
            raise caught from named
        raise named from error


def _unread_notice(names: list[str], settings: Settings) -> str:
    notice = f"nothing read these PETSc options: {' '.join(f'-{name}' for name in names)}"
    for_solvers = (name for name in names if name.startswith(("ksp_", "pc_", "fieldsplit_")))
    if settings.method not in (None, "petsc") and decisive(dict.fromkeys(for_solvers)):
        notice += ". method=petsc solves the system under PETSc's options alone"
    return notice


def _fields(settings: Settings) -> FormulaFields | None:
    exact = settings.exact
    return FormulaFields(exact.velocity, exact.pressure) if exact else None


def _progress() -> Callable[[int, float], None]:
    """Return a monitor that logs the residual now and then."""
    shown = time.monotonic()

    def monitor(iteration: int, residual: float) -> None:
        nonlocal shown
        if time.monotonic() - shown > _SILENT_SECONDS:
            log.info("  iteration %d: residual %.2e", iteration, residual)
            shown = time.monotonic()

    return monitor


def _set_up(mesh: Mesh, settings: Settings) -> tuple[Manufactured, StokesSolver]:
    with block("spaces"):
        V, Q = taylor_hood(mesh, settings.element, settings.nodes)
    with block("boundaries"):
        tau = settings.tau or default_tau(V)
        exact = Manufactured(V, Q, settings.mu, tau, settings.wave_number, fields=_fields(settings))
    if settings.exact:
        exact.check_solution()
    assert settings.method and settings.rtol
    # The exact field has no net flux, so all of its interpolant's is discretisation error.
    return exact, StokesSolver(
        V,
        Q,
        exact.bcs,
        settings.mu,
        tau,
        settings.method,
        settings.rtol,
        max_iterations=settings.max_iterations,
        max_imbalance=math.inf,
        **settings.options,
    )


def _manufactured(domain: mesh_gen.Domain, settings: Settings, folder: Path) -> Solved:
    mesh = domain.mesh
    watch = Stopwatch(mesh.comm)
    with set_up_phases(mesh.comm) as phases:
        exact, solver = _set_up(mesh, settings)
    setup_seconds, amg = watch.lap(), solver.amg
    if setup_seconds > _SILENT_SECONDS:
        log.info("  set up in %.3g s", setup_seconds)
    solution, seconds, message = _shortest(solver, exact, settings.repeats)
    del solver  # The errors and the files need memory too.
    log.debug("Removed a net outflow of %.3e from the boundary values", solution.net_flux)
    watch.lap()
    finite, phases["right side"] = math.isfinite(solution.residual), solution.assembly_seconds
    if finite and settings.picture:  # first, so that it is drawn during all that follows
        from stokes_gen._results.fields.picture import draw_solution

        title = f"{settings.mesh.name}, {settings.element}, μ = {settings.mu:g}, {settings.method}"
        title += "" if solution.converged else " (not converged)"
        draw_solution(folder, solution.u, solution.p, solution.history, title)
        phases["picture"] = watch.lap()
    errors = exact.errors(solution.u, solution.p)
    record = RunRecord(
        status="converged" if solution.converged else "unconverged",
        message=message,
        amg=amg,
        volume=domain.measure,
        coupled=solution.coupled,
        iterations=solution.iterations,
        residual=solution.residual,
        setup_seconds=setup_seconds + solution.assembly_seconds,
        solve_seconds=solution.solve_seconds,
        repeat_seconds=tuple(seconds),
        blocks=solution.blocks,
        errors=errors,
        residual_history=solution.history,
        inner_iterations=solution.inner_iterations,
        phases={**phases, **solution.phases, "errors": watch.lap()},
        notices=(*solution.notices, *exact.notices),
    )

    def write_files() -> None:
        from stokes_gen._results.fields.paraview import write_fields

        watch.lap()
        write_fields(folder, solution.u, solution.p)
        record.phases["fields"] = watch.lap()

    return Solved(record, write_files) if finite and settings.fields else Solved(record)


def _shortest(
    solver: StokesSolver, exact: Manufactured, repeats: int
) -> tuple[Solution, list[float], str | None]:
    """Return the quickest of several solves and all their times, or one that fails and why."""
    seconds: list[float] = []

    def solve() -> Solution:
        solution = solver.solve(exact.load, monitor=_progress())
        seconds.append(solution.solve_seconds)
        return solution

    try:
        solutions = (solve() for _ in range(repeats))
        return min(solutions, key=lambda solution: solution.solve_seconds), seconds, None
    except ConvergenceError as error:
        return error.solution, [error.solution.solve_seconds], str(error)


def _component(domain: mesh_gen.Domain, settings: Settings) -> RunRecord:
    from stokes_gen._study.components import ComponentOptions, run_component

    names = ("element", "nodes", "mu", "tau", "wave_number", "rtol", "max_iterations", "repeats")
    options = {name: getattr(settings, name) for name in names}
    options |= {"method_options": settings.options, "fields": _fields(settings)}
    return run_component(settings.problem, domain.mesh, ComponentOptions(**options), _progress())


def _flow(domain: mesh_gen.Domain, settings: Settings, folder: Path, progress: bool) -> RunRecord:
    from stokes_gen._flow.job import FlowOptions, run_flow

    assert settings.case and settings.method
    if settings.restart and domain.parameters:
        check_same_shape(settings.restart / CASE_COPY, domain.parameters)
    options = FlowOptions(
        method=settings.method,
        element=settings.element,
        rtol=settings.rtol,
        max_iterations=settings.max_iterations,
        method_options=settings.options,
        restart=settings.restart,
        progress=progress,
        fields=settings.fields,
        picture=settings.picture,
        memory_limit=settings.memory_limit,
    )
    return run_flow(settings.case, domain, folder, options)
