"""A flow as a job: its fields, checkpoints, tables and pictures in one folder."""

import logging
import math
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mesh_gen import Domain
from stokes_gen._common.errors import ConvergenceError, InputError, StokesGenError
from stokes_gen._common.files import BusyError, check_owned
from stokes_gen._common.ranks import largest
from stokes_gen._common.timing import Stopwatch
from stokes_gen._flow.accuracy.rounds import Rounds
from stokes_gen._flow.accuracy.stored import adapted_domain, write_with_mesh
from stokes_gen._flow.analyses import analyse, check_analyses, failures
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint, read_checkpoint
from stokes_gen._flow.outputs import write_outputs
from stokes_gen._flow.progress import ProgressBar
from stokes_gen._flow.schemes.clock import BlowUpError
from stokes_gen._flow.signals import StopRequests
from stokes_gen._flow.simulation import Simulation, SolverOptions
from stokes_gen._flow.stability.disturbance import check_start, start_from_steady, stored_mode
from stokes_gen._flow.steady.flow import SteadyFlow, steady_velocity
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._nonlinear.newton import StopSearch
from stokes_gen._results.fields.paraview import FieldSeries, write_fields
from stokes_gen._results.history import write_history
from stokes_gen._results.record import RunRecord, Status, StoppedError
from stokes_gen._solver.catalogue import listing
from stokes_gen._solver.profile import set_up_phases

_FRAMES = 10_000
"""An interval that gives more frames than this is a way of asking for every step."""

_SAME_TIME = 1e-9
"""Times that differ by this share differ only by rounding."""

log = logging.getLogger("stokes_gen")


@dataclass(frozen=True)
class FlowOptions(SolverOptions):
    """The solver's options, a run's folder to continue from, and what to show and write.

    Attributes:
        memory_limit: The bytes that a machine's ranks may take; by default what is free.
    """

    restart: Path | None = None
    progress: bool = True
    fields: bool = True
    picture: bool = True
    memory_limit: float | None = None


def run_flow(case: Case, domain: Domain, folder: Path, options: FlowOptions) -> RunRecord:
    """Run a case and write all its files but the result. Collective.

    A run that blows up, fails to converge or is stopped by a signal returns a record that says so.

    Raises:
        InputError: If the case does not fit the mesh, or the restart does not fit the case.
        StoppedError: From any other error that ends a run in time.
    """
    run = _run_steady if case.time is None else _run_in_time
    adapted = adapted_domain(options.restart, case, domain) if options.restart else None
    if adapted:
        log.info("Taking the adapted mesh of %s", options.restart)
    flow, record = run(case, domain, adapted, folder, options)
    write_outputs(flow, record, folder, options.picture)
    return record


def _run_steady(
    case: Case, domain: Domain, adapted: Domain | None, folder: Path, options: FlowOptions
) -> tuple[Simulation, RunRecord]:
    comm, stopped_by, watch = domain.mesh.comm, 0, Stopwatch(domain.mesh.comm)
    with set_up_phases(comm) as phases:
        rounds = Rounds(case, domain, options, adapted, options.memory_limit)
        check_analyses(rounds.best.flow)
    if options.restart is not None:
        system = rounds.best.flow.system
        rounds.restore(read_checkpoint(options.restart, system.V, system.Q))
        del system  # The first round's memory is needed again.
    setup_seconds, solve_seconds = watch.lap(), 0.0

    def report(stage: str, size: float) -> None:
        nonlocal stopped_by
        if stopped_by := int(largest(comm, stop.received)):
            stop.received = stopped_by
            raise StopSearch(f"stopped by {signal.Signals(stopped_by).name}")
        if stage:
            log.log(level, "Newton, %s: residual %.2e", stage, size)

    def keep(flow: SteadyFlow, checkpoint: Checkpoint) -> None:
        nonlocal solve_seconds
        solve_seconds += watch.lap()
        own = flow.domain if case.accuracy or adapted else None
        write_with_mesh(folder, own, flow.system.V, flow.system.Q, checkpoint)
        watch.lap()

    level = logging.DEBUG if case.accuracy else logging.INFO  # Each round has its own line.
    with StopRequests() as stop:
        outcome = rounds.solve(report, keep)
        best, flow = rounds.best, rounds.best.flow
        analyses = analyse(flow, report) if best.converged and not stopped_by else {}
    message = " ".join(filter(None, [outcome.reason, failures(analyses)]))
    if stopped_by and (message or not outcome.converged):
        message = f"{message.rstrip('.')}. restart={folder} goes on from there."
        record = _record(flow, "interrupted", message)
    else:
        record = _record(flow, "converged" if outcome.converged else "unconverged", message)
    if record.history and not best.converged:  # Its row must not pass for the answer.
        share = np.full(1, flow.reynolds_share)
        record.history.scalars |= {"converged": np.zeros(1), "reynolds_share": share}
    record.setup_seconds, record.solve_seconds = setup_seconds, solve_seconds + watch.lap()
    record.residual_history, record.phases = tuple(outcome.history), phases | rounds.seconds
    record.inner_iterations, record.tau = outcome.inner_iterations, math.inf
    record.rounds, record.doubts = rounds.ledger.columns(), best.doubts
    record.analyses = {key: each.results for key, each in analyses.items() if each.results}
    record.phases |= {key: each.seconds for key, each in analyses.items()}
    if options.fields:
        write_fields(folder, *flow.functions())
    for each in analyses.values():
        if each.write:
            each.write(folder, options.fields, options.picture)
    return flow, record


def _run_in_time(
    case: Case, domain: Domain, adapted: Domain | None, folder: Path, options: FlowOptions
) -> tuple[Simulation, RunRecord]:
    watch = Stopwatch(domain.mesh.comm)
    with set_up_phases(domain.mesh.comm) as phases:
        flow = UnsteadyFlow(case, adapted or domain, options)
    clock, V, Q = flow.clock, flow.system.V, flow.system.Q
    earlier = read_checkpoint(options.restart, V, Q) if options.restart else None
    if not (earlier and options.restart):
        check_start(case, None)
    elif steady_velocity(earlier) is not None:
        start_from_steady(flow, earlier, stored_mode(flow, options.restart))
        options = replace(options, restart=None)
        added = f", plus {case.disturbance:g} of its leading mode" if case.disturbance else ""
        log.info("Starting from the steady flow at t = 0%s", added)
    else:
        flow.restore(earlier)
        if clock.t > clock.end * (1 + _SAME_TIME):
            raise InputError(
                f"{options.restart} has reached t = {clock.t:g}, which is past "
                f"time.end = {clock.end:g}; give a later end"
            )
        log.info("Continuing from t = %g, step %d", clock.t, clock.steps)
    series = None
    if options.fields:
        series = FieldSeries(
            folder, flow.fields()[0].function_space, earlier=options.restart, until=clock.t
        )
    files = _Files(flow, folder, series, adapted)
    earlier_steps, setup_seconds = clock.steps, watch.lap()

    status: Status
    try:
        status, message = _march(flow, files, options)
    except BusyError:
        raise  # All that it wrote is gone, so there is nothing to keep or to name.
    except Exception as error:
        # Only the package's own errors are known to reach all ranks.
        if isinstance(error, StokesGenError) or flow.system.comm.size == 1:
            files.keep_last_good(error)
        if not isinstance(error, ConvergenceError):
            raise _stopped(flow, files, options, earlier_steps) from error
        status, message = "unconverged", f"{str(error).rstrip('.')}. {files.last_checkpoint()}"
    record = _record(flow, status, message, earlier_steps)
    record.setup_seconds, record.solve_seconds = setup_seconds, watch.lap() - files.seconds
    record.inner_iterations = {"repeated_steps": flow.repeated}
    record.phases = phases | {"output": files.seconds}
    record.tau = flow.system.coefficients.tau
    return flow, record


def _stopped(
    flow: UnsteadyFlow, files: "_Files", options: FlowOptions, earlier: int
) -> "StoppedError":
    """Write the history so far. This must not communicate, since other ranks may have gone on."""
    record, kept = _record(flow, "failed", "", earlier), files.last_checkpoint()
    if record.history is not None and record.history.time.size and flow.system.comm.rank == 0:
        with suppress(StokesGenError):
            write_history(files.folder, record.history, plot=options.picture)
            kept = f"The history up to t = {record.history.time[-1]:g} is in {files.folder}. {kept}"
    return StoppedError(kept, record)


class _Files:
    """The fields and checkpoints of a flow in time, and the wall time that they take."""

    def __init__(
        self, flow: UnsteadyFlow, folder: Path, series: FieldSeries | None, adapted: Domain | None
    ) -> None:
        self._flow, self.folder, self._series, self._unsaved = flow, folder, series, adapted
        self._fields_at, self._checkpoint_at = flow.clock.t, math.nan
        self._checkpoint_wall_time, self.seconds = time.monotonic(), 0.0

    def checkpoint_due(self) -> bool:
        """Whether this rank's clock calls for a checkpoint."""
        waited = time.monotonic() - self._checkpoint_wall_time
        return waited >= self._flow.case.output.checkpoint_seconds

    def write_due_fields(self) -> None:
        """Add the fields at each multiple of the interval within the last step. Collective."""
        interval, t = self._flow.case.output.interval, self._flow.clock.t
        if self._series is None or interval is None:
            return
        first, last = (math.floor(each / interval + _SAME_TIME) for each in (self._fields_at, t))
        if last - first > 1 and self._flow.clock.end / interval > _FRAMES:
            notice = f"output.interval asks for over {_FRAMES:,} frames, so no step gets several"
            self._flow.notices += [notice] * (notice not in self._flow.notices)
            self.write_fields()
            return
        for count in range(first + 1, last + 1):
            due = float(f"{count * interval:.15g}")
            self.write_fields(due if t - due > _SAME_TIME * interval else t)

    def write_fields(self, t: float | None = None) -> None:
        """Add the fields of a time in the last step, or its end, if they are new. Collective."""
        began, flow = time.monotonic(), self._flow
        t = flow.clock.t if t is None else t
        if self._series is not None and t > self._fields_at:
            self._series.write(t, *flow.functions(flow.scheme.at(t) if t < flow.clock.t else None))
        self._fields_at = t
        self.seconds += time.monotonic() - began

    def write_checkpoint(self) -> None:
        """Replace the checkpoint. Collective."""
        began, system = time.monotonic(), self._flow.system
        write_with_mesh(self.folder, self._unsaved, system.V, system.Q, self._flow.checkpoint())
        self._unsaved = None
        self._checkpoint_at, self._checkpoint_wall_time = self._flow.clock.t, time.monotonic()
        self.seconds += time.monotonic() - began

    def keep_last_good(self, error: Exception) -> None:
        """Write the state before a step that failed, unless it was blowing up. Collective."""
        flow = self._flow
        suspect = isinstance(error, ConvergenceError) and flow.clock.unsettled
        if flow.state and not (suspect or isinstance(error, BlowUpError)):
            for write in (self.write_checkpoint, self.write_fields):
                with suppress(StokesGenError):  # The error at hand is the one to report.
                    write()

    def last_checkpoint(self) -> str:
        """Return a sentence on where the run can be taken up again."""
        if math.isnan(self._checkpoint_at):
            return "No checkpoint was written."
        try:
            check_owned(self.folder)
        except BusyError as error:
            return f"{error}."
        return f"restart={self.folder} continues from t = {self._checkpoint_at:g}."


def _march(flow: UnsteadyFlow, files: _Files, options: FlowOptions) -> tuple[Status, str]:
    """Step until the end or a signal."""
    clock, comm = flow.clock, flow.system.comm
    bar = ProgressBar(clock.t, clock.end, options.progress and comm.rank == 0)
    votes = np.zeros(2, int)
    with StopRequests() as stop, bar:
        if flow.state is None:
            flow.start()
        # From here on, a killed run can always be continued.
        files.write_checkpoint()
        while not clock.finished and not votes[0]:
            iterations = flow.advance()
            bar.update(clock.t, clock.cfl, iterations)
            files.write_due_fields()
            comm.Allreduce(np.array([stop.received, files.checkpoint_due()], int), votes, MPI.MAX)
            stop.received = int(votes[0]) or stop.received
            if votes[1] and not clock.unsettled:
                files.write_checkpoint()
        if clock.finished:
            files.write_fields()
        files.write_checkpoint()
    if clock.finished:
        return "converged", ""
    return "interrupted", f"stopped by {signal.Signals(votes[0]).name}. {files.last_checkpoint()}"


def _record(
    flow: Simulation, status: Status, message: str, earlier: int | None = None
) -> RunRecord:
    """Return the record. In time, its counts leave out the steps from before a restart."""
    system, options, history = flow.system, flow.options, flow.measurements.history()
    return RunRecord(
        status=status,
        message=message or None,
        problem="flow",
        method=options.method,
        element=options.element,
        dim=system.cell_dim,
        mu=flow.case.mu,
        amg=flow.linear.amg,
        rtol=flow.rtol,
        dofs=system.dofs,
        cells=system.mesh.topology.index_map(system.cell_dim).size_global,
        volume=system.volume,
        ranks=system.comm.size,
        coupled=listing(options.method).coupled,
        steps=None if earlier is None else history.time.size - earlier,
        iterations=int(history.scalars["iterations"][earlier:].sum()),
        residual=float(history.scalars["residual"].max()) if history.time.size else None,
        notices=tuple(flow.notices),
        history=history,
    )
