"""What a person reads of a run: a few lines at its end, or one line in a sweep."""

import math
import shlex
import statistics
from pathlib import Path

from stokes_gen._app.folders import products
from stokes_gen._common.text import counted, printable
from stokes_gen._results import analyses
from stokes_gen._results.answers import Answer, answers
from stokes_gen._results.record import History, RunRecord

_UNRESOLVED = 0.1
"""A converged solve with a larger velocity error has too few cells for each wave."""


def summary(record: RunRecord, folder: Path) -> str:
    """Return the quantities of a run, and then its size, outcome, errors, cost and files."""
    solver = ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
        for key in ("method", "pc", "velocity_pc", "lam", "amg")
        if (value := getattr(record, key)) not in (None, "none")
    )
    solver += "".join(
        f", {key}={value:g}" if isinstance(value, float) else f", {key}={shlex.quote(value)}"
        for key, value in record.arguments.items()
    )
    tau = "" if record.problem == "flow" or record.tau is None else f", tau={record.tau:.3g}"
    mu = "mu varies" if math.isnan(record.mu or 0) else f"mu={record.mu:g}"
    names = [name for name in products(folder) if not (folder / name).is_dir()]
    rows = {
        "problem": f"{record.problem}, {record.element}, {mu}{tau}",
        "mesh": f"{record.mesh}, {record.cells:,} cells, {record.dofs:,} dofs",
        "solver": f"{solver} on {counted(record.ranks, 'rank')}",
        "outcome": _outcome(record),
        "errors": _errors(record),
        **_measurements(record),
        "time": _cost(record),
        "files": f"{folder}/ ({', '.join(names)})",
    }
    asked = {name: _answer(record, each) for name, each in answers(record).items()}
    parts = [asked, *(analyses.lines(record, key) for key in record.analyses), rows]
    width = max(len(name) for part in parts for name in part) + 2
    return "\n\n".join(
        "\n".join(printable(f"{name:<{width}}{text}") for name, text in part.items() if text)
        for part in parts
        if part
    )


def one_line(record: RunRecord) -> str:
    """Return how a job of a sweep ended."""
    if record.status not in ("converged", "unconverged"):
        return f"{record.status.upper()}: {record.message}"
    error = record.errors.get("velocity_error")
    accuracy = "" if error is None else f", velocity error {error:.2e}"
    line = f"{record.dofs:,} dofs, {_outcome(record)}{accuracy}, {record.solve_seconds:.3g} s"
    if record.solved and (asked := answers(record)):
        line = ", ".join(f"{printable(n)} = {each.text}" for n, each in asked.items()) + f"; {line}"
    return f"{line}; but {record.message}" if record.converged and record.message else line


def memory_text(size: float) -> str:
    """Return a number of bytes in the unit that suits it."""
    if size < 2**30:
        return f"{size / 2**20:.0f} MiB"
    return f"{size / 2**30:,.1f} GiB" if size < 2**60 else f"{size / 2**30:.1e} GiB"


def _answer(record: RunRecord, answer: Answer) -> str:
    if not record.solved:
        return f"{answer.text} ({'NOT CONVERGED' if record.status == 'unconverged' else 'so far'})"
    if math.isnan(answer) and record.steps is not None:
        return "nan (a statistic needs steps after averages.start, and a frequency two cycles)"
    return f"{answer.text} {answer.doubt}".strip()


def _outcome(record: RunRecord) -> str:
    state = {"converged": "converged", "unconverged": "NOT CONVERGED"}.get(record.status)
    if record.converged and not record.coupled:
        state = "split scheme, not a coupled solution"
    if record.solved and record.status == "unconverged":
        state = "ACCURACY NOT REACHED"
    parts = [state or record.status.upper()]
    if "dofs" in record.rounds:
        parts.append(counted(len(record.rounds["dofs"]), "round"))
    if record.steps is not None:
        parts.append(counted(record.steps, "step"))
    if record.iterations is not None:
        parts.append(counted(record.iterations, "iteration"))
    if record.steps is not None and record.history and record.history.time.size > record.steps:
        parts[-1] += f" since the restart ({counted(record.history.time.size, 'step')} in all)"
    if record.residual is not None:
        parts.append(f"{'largest ' * (record.steps is not None)}residual {record.residual:.1e}")
    return ", ".join(parts)


def _errors(record: RunRecord) -> str:
    text = ", ".join(
        f"{name.removesuffix('_error').replace('_l1', ' (L1)').replace('_h1', ' (H1)')} {error:.2e}"
        for name, error in record.errors.items()
        if name != "velocity_interpolant_error"
    )
    unresolved = record.errors.get("velocity_error", 0) > _UNRESOLVED
    if record.converged and record.coupled and unresolved:
        text += "; the mesh is too coarse for the exact solution (see wave_number)"
    return text


def _measurements(record: RunRecord) -> dict[str, str]:
    """Return a flow's last measurements."""
    history = record.history
    if history is None or not history.time.size:
        return {}
    forces = {name: _vector(series[-1]) for name, series in history.forces.items()}
    probes = {
        name: f"u = {_vector(series[-1])}, p = {history.probe_pressures[name][-1]:.6g}"
        + "".join(f", {s} = {each[name][-1]:.6g}" for s, each in history.probe_scalars.items())
        for name, series in history.probe_velocities.items()
    }
    y_plus = history.scalars.get("y_plus")
    return {
        "reached": _reached(record, history),
        "scheme": _scheme(history),
        **{f"force {name}": text for name, text in forces.items()},
        **{f"torque {name}": _vector(each[-1]) for name, each in history.torques.items()},
        **{f"power {name}": f"{each[-1]:.6g}" for name, each in history.powers.items()},
        **{f"wall shear {n}": f"{each[-1]:.6g} (mean)" for n, each in history.wall_shear.items()},
        "y+": f"at most {y_plus[-1]:.3g}" if y_plus is not None else "",
        **{f"probe {name}": text for name, text in probes.items()},
        **{
            f"flux of {scalar}": ", ".join(
                f"{name} {each[-1]:.6g}" for name, each in series.items()
            )
            for scalar, series in history.fluxes.items()
        },
    }


def _reached(record: RunRecord, history: History) -> str:
    if record.steps is not None:
        return f"t = {history.time[-1]:g}"
    share = history.scalars.get("reynolds_share", [1])[-1]
    return (
        "" if share == 1 else f"{share:.1%} of the Reynolds number, to which these numbers belong"
    )


def _scheme(history: History) -> str:
    if "order" not in history.scalars:
        return ""
    orders, implicit = history.scalars["order"], history.scalars["implicit"]
    commonest = statistics.mode(orders.tolist())
    return (
        f"order {commonest:g} in {(orders == commonest).mean():.0%} of the steps, "
        f"implicit convection in {implicit.mean():.0%}"
    )


def _vector(values: list[float] | float) -> str:
    if isinstance(values, float):
        return f"{values:.6g}"
    return f"({', '.join(f'{value:.6g}' for value in values)})"


def _cost(record: RunRecord) -> str:
    text = f"set-up {record.setup_seconds:.3g} s, solve {record.solve_seconds:.3g} s"
    if math.isfinite(record.throughput):
        text += f" ({record.throughput / 1000:,.0f} kdof/s/core)"
    return f"{text}, peak memory {memory_text(record.peak_memory or 0)}"
