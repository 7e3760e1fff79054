"""The account of one run: what was asked, what came out and what it cost."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

type Status = Literal["converged", "unconverged", "failed", "timeout", "interrupted"]
"""How a run ended. A flow is "converged" if it reached its end with every solve converged."""

type Tree = dict[str, Any]
"""Results by their names: numbers, nested lists of them, texts, and further trees."""

ANALYSES = ("sensitivities", "stability")
"""The keys of a case that ask something of its steady flow, in the order in which they run."""


@dataclass(frozen=True)
class Block:
    """What one operator or inner solver cost in a solve.

    Attributes:
        calls: How often it was applied.
        seconds: Its own time, without that of the blocks that it calls.
    """

    calls: int
    seconds: float


@dataclass(kw_only=True)
class History:
    """What a flow measured, one row for each of n times, in d dimensions.

    Attributes:
        time: (n).
        forces: The force of the fluid on each named boundary, (n, d).
        probe_velocities: (n, d) for each probe.
        probe_pressures: (n) for each probe.
        flow_rates: The outflow through each boundary, (n).
        scalars: Other series of length n, by their stored names: "kinetic_energy", "divergence"
            (its L² norm), "cfl", "iterations" and "residual".
        probe_scalars: For each of the case's carried scalars, (n) for each probe.
        fluxes: For each of those, what leaves through each boundary, (n).
        torques: On each named boundary, (n) in 2D and (n, 3) in 3D.
        powers: What each turning wall gives to the fluid, (n).
        pressures: The mean on each boundary, (n).
        wall_shear: The mean of its magnitude on each named wall, (n).
        balances: The relative defect of "mass", of "energy" and of each carried scalar, (n).
        ranges: Each carried scalar's least and greatest value, (n, 2).
        scalar_measures: A carried scalar's mean and the like, named as in "mean_T:outlet", (n).
        total_pressures: The mean of p + ρ|u|²/2 on some boundaries, weighted by the flow, (n).
        pressure_forces: The pressure's part of some forces, (n, d).
        friction_forces: The rest of those forces, (n, d).
        quantities: The best value of each of the case's named formulas, (n).
        error_bars: A bound on the error of each, or NaN, (n). Only a steady flow has them.
        outline: The corners of each boundary's f facets, (f, d, d), for pictures.
    """

    time: Array
    forces: dict[str, Array] = field(default_factory=dict)
    probe_velocities: dict[str, Array] = field(default_factory=dict)
    probe_pressures: dict[str, Array] = field(default_factory=dict)
    flow_rates: dict[str, Array] = field(default_factory=dict)
    scalars: dict[str, Array] = field(default_factory=dict)
    probe_scalars: dict[str, dict[str, Array]] = field(default_factory=dict)
    fluxes: dict[str, dict[str, Array]] = field(default_factory=dict)
    torques: dict[str, Array] = field(default_factory=dict)
    powers: dict[str, Array] = field(default_factory=dict)
    pressures: dict[str, Array] = field(default_factory=dict)
    wall_shear: dict[str, Array] = field(default_factory=dict)
    balances: dict[str, Array] = field(default_factory=dict)
    ranges: dict[str, Array] = field(default_factory=dict)
    scalar_measures: dict[str, Array] = field(default_factory=dict)
    total_pressures: dict[str, Array] = field(default_factory=dict)
    pressure_forces: dict[str, Array] = field(default_factory=dict)
    friction_forces: dict[str, Array] = field(default_factory=dict)
    quantities: dict[str, Array] = field(default_factory=dict)
    error_bars: dict[str, Array] = field(default_factory=dict)
    outline: dict[str, Array] = field(default_factory=dict)


@dataclass(kw_only=True)
class RunRecord:
    """One run, as ``result.h5`` stores it. None means unknown, or that it does not apply.

    Attributes:
        status: How it ended.
        message: Why it did not converge, or which of its analyses or files it lacks.
        problem: "manufactured", a component problem, or "flow".
        method: The method's name. A component problem has none.
        experiment: The declared sweep that it belongs to.
        label: The user's name for the run in tables and legends.
        mesh: "square", "cube", or the name of a file.
        pc: The Schur preconditioner, only if the run used one.
        velocity_pc: The velocity preconditioner, likewise.
        lam: The λ that ran, likewise.
        amg: The multigrid that ran: "gamg", "boomeramg" or "none".
        arguments: What sets the solver apart from the plain one of its name: a builder's
            arguments, such as "pc.fill"; "petsc", the options that were read and can change
            numbers; and "code", a digest of the user's own code.
        dofs: The unknowns of the system that was solved.
        coupled: False if the fields come from a splitting scheme.
        iterations: Outer iterations; a flow's total.
        steps: A flow's time steps.
        residual: ‖b − Kx‖₂/‖b‖₂ over the free rows, recomputed in double precision. A flow's is
            the relative residual of its nonlinear equations; see docs/results.md.
        solve_seconds: The wall time of one solve; of all the steps, for a flow in time.
        repeat_seconds: That of every repeat. ``solve_seconds`` is the least of them.
        blocks: The operators and inner solvers of that solve. Their seconds add up to its own.
        peak_memory: The ranks' peak resident sizes added up, in bytes.
        errors: Relative errors by their stored names, each ending in "_error", such as
            "velocity_error", "pressure_error", "velocity_h1_error" and "divergence_error".
        residual_history: The relative residual that the method watches, from iteration 0 on.
        inner_iterations: The total iterations or cycles of each inner solver.
        phases: Seconds spent in parts of the run.
        notices: Whatever the run did other than what was asked.
        quantities: The last row of the history's, taken when the record is made. It stays when the
            history is left out.
        error_bars: Likewise.
        doubts: Why a quantity's error bar cannot be trusted, by its name.
        rounds: For each mesh of an adaptive run: "dofs", "seconds", "quantities/NAME" and
            "error_bars/NAME".
        analyses: The results of each of ``ANALYSES`` that has any, by its key.
        config: The resolved configuration, as YAML.
        machine: From ``describe_machine``.
        versions: From ``library_versions``.
        created: When the record was made, in ISO 8601.
    """

    status: Status
    message: str | None = None

    problem: str = "manufactured"
    method: str | None = None
    experiment: str | None = None
    label: str | None = None
    element: str | None = None
    mesh: str | None = None
    dim: int | None = None
    mu: float | None = None
    tau: float | None = None
    pc: str | None = None
    velocity_pc: str | None = None
    lam: float | None = None
    amg: str = "none"
    rtol: float | None = None
    arguments: dict[str, float | str] = field(default_factory=dict)

    dofs: int | None = None
    cells: int | None = None
    volume: float | None = None
    ranks: int = 1

    coupled: bool = True
    iterations: int | None = None
    steps: int | None = None
    residual: float | None = None
    setup_seconds: float | None = None
    solve_seconds: float | None = None
    repeat_seconds: tuple[float, ...] = ()
    blocks: dict[str, Block] = field(default_factory=dict)
    peak_memory: int | None = None

    errors: dict[str, float] = field(default_factory=dict)
    residual_history: tuple[float, ...] = ()
    inner_iterations: dict[str, int] = field(default_factory=dict)
    phases: dict[str, float] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    history: History | None = None
    quantities: dict[str, float] = field(default_factory=dict)
    error_bars: dict[str, float] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    rounds: dict[str, Array] = field(default_factory=dict)
    analyses: dict[str, Tree] = field(default_factory=dict)

    config: str = ""
    machine: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat())

    def __post_init__(self) -> None:
        if self.history is not None:
            self.quantities = last_row(self.history.quantities)
            self.error_bars = last_row(self.history.error_bars)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def solved(self) -> bool:
        """Whether its numbers are those of a solution, even if not as accurate as was asked."""
        return self.converged or any(map(math.isfinite, self.error_bars.values()))

    @property
    def succeeded(self) -> bool:
        """Whether it converged, with all its analyses and files too."""
        return self.converged and not self.message

    @property
    def throughput(self) -> float:
        """Dofs per second per core, for one solve or time step; NaN unless the run converged."""
        if not (self.converged and self.dofs and self.solve_seconds):
            return math.nan
        return self.dofs * (self.steps or 1) / (self.solve_seconds * self.ranks)


def last_row(series: dict[str, Array]) -> dict[str, float]:
    """Return the last value of each series that has one."""
    return {name: float(values[-1]) for name, values in series.items() if len(values)}


class StoppedError(Exception):
    """Raised from an error that has ended a run, with a sentence on what is kept and its record."""

    def __init__(self, kept: str, record: RunRecord) -> None:
        super().__init__(kept)
        self.record = record
