"""Finding every run under a folder, and the table of them."""

import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from stokes_gen._common.errors import InputError
from stokes_gen._results import summary
from stokes_gen._results.analyses import leaves
from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import ANSWERS, ATTRIBUTES, FILE_NAME, SERIES, read_result

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = [
    "folder", "experiment", "problem", "method", "element", "pc", "velocity_pc", "lam", "mu",
    "dofs", "ranks", "status", "converged", "iterations", "residual", "setup_seconds",
    "solve_seconds", "throughput", "velocity_error", "pressure_error",
]  # fmt: skip

_FILES_PER_PROCESS = 100
"""Fewer are read sooner than a process is worth starting."""


def find_runs(root: Path, processes: int = 1) -> tuple[dict[Path, RunRecord], list[str]]:
    """Read the results under ``root``, at any depth, without the flows' histories.

    Args:
        processes: So many copies of this process may share the reading of a large sweep.

    Returns:
        The record of each run folder, in natural order, and a message for each file or folder
        that could not be read.

    Raises:
        InputError: If ``root`` does not exist, or is a single file that cannot be read.
    """
    if not os.path.exists(root):
        raise InputError(f"cannot read {root}: no such folder")
    if summary.is_summary(root):
        return summary.read_summary(root), []
    if root.is_file():
        return {root.parent: read_result(root, history=False)}, []
    runs: dict[Path, RunRecord] = {}
    skipped, seen, results = [], set(), []

    def unreadable(error: OSError) -> None:
        skipped.append(f"cannot read {error.filename}: {error.strerror}")

    for folder, folders, files in root.walk(on_error=unreadable, follow_symlinks=True):
        if (real := folder.resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(
            (name for name in folders if not name.startswith(".")),
            key=lambda name: ((folder / name).is_symlink(), name.zfill(12 * name.isdigit())),
        )
        if FILE_NAME in files:
            results.append(folder / FILE_NAME)
        try:
            if summary.FILE_NAME in files and summary.is_summary(folder / summary.FILE_NAME):
                runs = summary.read_summary(folder / summary.FILE_NAME) | runs
        except InputError as error:
            skipped.append(str(error))
    for path, read in zip(results, _read_all(results, processes), strict=True):
        if isinstance(read, str):
            skipped.append(read)
        else:
            runs[path.parent] = read
    return runs, skipped


def _read_all(paths: list[Path], processes: int) -> list[RunRecord | str]:
    processes = min(processes, len(paths) // _FILES_PER_PROCESS)
    if processes < 2 or sys.platform != "linux":
        return list(map(_record_or_message, paths))
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(_record_or_message, paths, chunksize=_FILES_PER_PROCESS // 4))


def _record_or_message(path: Path) -> RunRecord | str:
    try:
        return read_result(path, history=False)
    except InputError as error:
        return str(error)


def load_results(folder: str | os.PathLike[str] = "outputs") -> "pd.DataFrame":
    """Return a table with one row for each run under ``folder``. DOLFINx is not needed.

    Runs that failed or did not converge are rows too: select on ``converged``. A file that is
    damaged, or of a newer format, is named in a warning and in ``table.attrs["skipped"]``.

    Args:
        folder: A folder to search at any depth, or one result file or summary.

    Returns:
        The run's ``folder``, the root attributes of its ``result.h5``, its ``residual_history``
        and ``repeat_seconds`` (arrays), ``notices`` and ``cpu``, a column for each of the solver's
        arguments, such as ``pc.fill``, and columns ``blocks.NAME.calls``, ``blocks.NAME.seconds``,
        ``inner_iterations.NAME``, ``phases.NAME`` and ``versions.NAME``. A flow adds
        ``quantities.NAME``, ``error_bars.NAME`` and ``doubts.NAME``, and the entries of
        ``stability`` and ``sensitivities`` by their paths, with dots. A number that does not apply
        to a run is NaN.

    Raises:
        InputError: If ``folder`` does not exist.
    """
    import pandas as pd  # half a second, which a run does not need to pay

    runs, skipped = find_runs(Path(folder).expanduser())
    for message in skipped:
        warnings.warn(f"skipped: {message}", stacklevel=2)
    varied = {name for record in runs.values() for name in record.arguments if "." in name}
    rows = [_usual(record, varied) | _row(path, record) for path, record in runs.items()]
    always = [*_COLUMNS, *ATTRIBUTES, "cpu", "notices", *SERIES]
    columns = dict.fromkeys([*always, *(name for row in rows for name in row)])
    table = pd.DataFrame(rows, columns=list(columns))
    table.attrs["skipped"] = skipped
    return table.astype({"converged": bool, "coupled": bool})


def _usual(record: RunRecord, names: set[str]) -> dict[str, Any]:
    """Return a run's values of those arguments of preconditioners in which it is the plain one."""
    keys = [name.partition(".")[::2] for name in sorted(names - record.arguments.keys())]
    wanted = [(group, key) for group, key in keys if getattr(record, group, None)]
    config, values = parse_config(record.config) if wanted else {}, {}
    for group, key in wanted:
        entries = config.get(group)
        ran = isinstance(entries, dict) and entries.get("name") == getattr(record, group)
        if ran and isinstance(value := config[group].get(key), int | float | str):
            values[f"{group}.{key}"] = value
    return values


def parse_config(config: str) -> dict[str, Any]:
    """Return a record's configuration; nothing if it cannot be read."""
    try:
        parsed = yaml.load(config, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except (yaml.YAMLError, ValueError):
        return {}
    return parsed if isinstance(parsed, dict) else {}


def _row(folder: Path, record: RunRecord) -> dict[str, Any]:
    row: dict[str, Any] = {**record.arguments, "folder": str(folder), **record.errors}
    for name, kind in ATTRIBUTES.items():
        value = getattr(record, name)
        row[name] = np.nan if value is None and kind is not str else value
    row |= {
        "converged": record.converged,
        "throughput": record.throughput,
        "cpu": record.machine.get("cpu"),
        "notices": record.notices,
        **{name: np.array(getattr(record, name)) for name in SERIES},
    }
    for name, block in record.blocks.items():
        row |= {f"blocks.{name}.calls": block.calls, f"blocks.{name}.seconds": block.seconds}
    for group in (*ANSWERS, "doubts", "inner_iterations", "phases", "versions"):
        row |= {f"{group}.{name}": value for name, value in getattr(record, group).items()}
    for path, value in leaves(record.analyses):
        row[path] = np.array(value) if isinstance(value, list) else value
    return row
