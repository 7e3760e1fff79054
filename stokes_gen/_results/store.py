"""``result.h5``: writing a record, and reading it back. ``docs/results.md`` gives the layout."""

import io
import math
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args
from urllib.parse import unquote

import h5py
import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._common.files import write_atomically
from stokes_gen._common.text import printable
from stokes_gen._results import scalars
from stokes_gen._results.record import (
    ANALYSES,
    Array,
    Block,
    History,
    RunRecord,
    Status,
    Tree,
    last_row,
)

FILE_NAME = "result.h5"
FORMAT_VERSION = 1
"""Raised only when an older reader would misread a file; adding a name does not raise it."""

ATTRIBUTES: dict[str, type] = {
    "experiment": str, "problem": str, "method": str, "element": str, "mesh": str, "dim": int,
    "mu": float, "tau": float, "pc": str, "velocity_pc": str, "lam": float, "amg": str,
    "rtol": float, "dofs": int, "cells": int, "volume": float, "ranks": int, "status": str,
    "message": str, "coupled": bool, "iterations": int, "steps": int, "residual": float,
    "setup_seconds": float, "solve_seconds": float, "peak_memory": int, "created": str,
    "config": str, "label": str,
}  # fmt: skip
"""The record's fields that are root attributes."""

_GROUPS: dict[str, type] = {
    "inner_iterations": int, "phases": float, "machine": str, "versions": str,
}  # fmt: skip

SERIES = ("residual_history", "repeat_seconds")
"""The record's fields that are tuples of numbers."""

ANSWERS = ("quantities", "error_bars")
"""The groups of the history whose last row is in the record too, and which each round has."""

_OPTIONAL_SERIES = (
    *("torques", "powers", "pressures", "wall_shear", "balances", "ranges", "scalar_measures"),
    *("total_pressures", "pressure_forces", "friction_forces", *ANSWERS),
)

# Scripts may count on these attributes in every file, so an unknown value has a stand-in.
_STAND_INS: dict[str, Any] = {
    "method": "", "dofs": -1, "cells": -1, "iterations": -1, "volume": math.nan,
    "residual": math.nan, "setup_seconds": math.nan, "solve_seconds": math.nan,
}  # fmt: skip


def write_result(folder: Path, record: RunRecord) -> Path:
    """Write ``folder/result.h5`` by a rename, and return its path. Call it on one rank.

    Raises:
        OutputError: If it cannot be written. An earlier result stays as it was.
    """
    # Built in memory, because HDF5 does not recover from a failed write. Its 1.10 layout has
    # checksums, which make damage an error and not a wrong number.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for name, kind in ATTRIBUTES.items():
            value = getattr(record, name)
            if value is not None or name in _STAND_INS:
                file.attrs[name] = _STAND_INS[name] if value is None else _convert(kind, value)
        file.attrs["converged"] = record.converged
        file.attrs["throughput"] = record.throughput
        for name, error in record.errors.items():
            if not name.endswith("_error"):
                raise ValueError(f"the name of an error must end in '_error', unlike {name!r}")
            file.attrs[name] = float(error)
        for name, kind in _GROUPS.items():
            group = file.create_group(name, track_order=True)
            for key, value in getattr(record, name).items():
                group.attrs[key] = _convert(kind, value)
        _write_series(file, {name: np.array(getattr(record, name)) for name in SERIES})
        arguments = file.create_group("arguments", track_order=True)
        for name, value in record.arguments.items():
            arguments.attrs[printable(name)] = _convert(_kind(value), value)
        _write_blocks(file.create_group("blocks", track_order=True), record.blocks)
        file["notices"] = np.array(list(map(printable, record.notices)), h5py.string_dtype())
        if record.doubts:
            doubts = file.create_group("doubts", track_order=True)
            doubts.attrs.update({printable(n): printable(why) for n, why in record.doubts.items()})
        if record.rounds:
            _write_rounds(file.create_group("rounds", track_order=True), record.rounds)
        _write_tree(file, record.analyses)
        if record.history is not None:
            _write_history(file.create_group("history", track_order=True), record.history)
            _write_series(file.create_group("outline", track_order=True), record.history.outline)
    path = Path(folder) / FILE_NAME
    write_atomically(path, image.getvalue())
    return path


def read_result(path: Path, *, history: bool = True) -> RunRecord:
    """Read a result file, or the one in a run's folder. It takes no lock and leaves nothing open.

    Args:
        history: Whether to read a flow's history too.

    Raises:
        InputError: If the file is missing, damaged, or of a newer format.
    """
    path = Path(path)
    try:
        path = path / FILE_NAME if path.is_dir() else path
        image = path.read_bytes()
        _check_heaps(image)
        with h5py.File(io.BytesIO(image), "r") as file:
            version = int(file.attrs["format_version"])
            if version <= FORMAT_VERSION:
                return _read_record(file, history)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # h5py reports damage with half a dozen types
        raise InputError(f"{path} is damaged, or is no result file: {error}") from None
    raise InputError(
        f"{path} has format version {version}, and this stokes-gen reads up to "
        f"{FORMAT_VERSION}: upgrade stokes-gen"
    )


def _check_heaps(image: bytes) -> None:
    """Walk HDF5's heaps of strings. They have no checksum, and HDF5 hangs on a broken one."""
    for heap in re.finditer(b"GCOL\x01", image):
        at = heap.start() + 16
        end = heap.start() + struct.unpack_from("<Q", image, at - 8)[0]
        while at + 16 <= end:
            number, size = struct.unpack_from("<H6xQ", image, at)
            step = 16 + 8 * math.ceil(size / 8) if number else size  # number 0 is the free space
            if not 16 <= step <= end - at:
                raise ValueError("its text is corrupt")
            at += step


def _convert(kind: type, value: Any) -> Any:
    return printable(str(value)) if kind is str else kind(value)


def _kind(argument: Any) -> type:
    return str if isinstance(argument, str) else float


def _read_record(file: h5py.File, with_history: bool) -> RunRecord:
    attributes = scalars.attributes(file["/"])
    values = {
        name: kind(attributes[name]) for name, kind in ATTRIBUTES.items() if name in attributes
    }
    for name, stand_in in _STAND_INS.items():
        if repr(values[name]) == repr(stand_in):
            del values[name]
    if values["status"] not in get_args(Status.__value__) or values["ranks"] < 1:
        raise ValueError("its status or its number of ranks is impossible")
    for name, kind in _GROUPS.items():
        values[name] = {key: kind(x) for key, x in scalars.attributes(file[name]).items()}
    # Files of earlier releases lack the repeats, the arguments and the blocks.
    values |= {name: tuple(map(float, file[name][()])) for name in SERIES if name in file}
    if "arguments" in file:
        given = scalars.attributes(file["arguments"])
        values["arguments"] = {key: _kind(x)(x) for key, x in given.items()}
    if "blocks" in file:
        values["blocks"] = _read_blocks(file["blocks"])
    if "doubts" in file:
        values["doubts"] = scalars.attributes(file["doubts"])
    if "rounds" in file:
        values["rounds"] = _read_rounds(file["rounds"])
    values["analyses"] = {key: _read_tree(file[key]) for key in ANALYSES if key in file}
    for name in ANSWERS if "history" in file else ():
        if name in file["history"]:
            values[name] = last_row(_read_series(file["history"][name]))
    return RunRecord(
        **values,
        errors={name: float(x) for name, x in attributes.items() if name.endswith("_error")},
        notices=tuple(file["notices"].asstr()[()]),
        history=_read_history(file["history"]) if with_history and "history" in file else None,
    )


def _read_blocks(group: h5py.Group) -> dict[str, Block]:
    return {
        _name(link): Block(
            int(scalars.number(group, f"{link}/calls")), scalars.number(group, f"{link}/seconds")
        )
        for link in group
    }


def _link(name: str) -> str:
    """Return a user's name as one step of an HDF5 path, percent-encoding what HDF5 would read."""
    return re.sub(r"[%/]|\A\.\Z", lambda match: f"%{ord(match[0]):02X}", printable(name)) or "%"


def _name(link: str) -> str:
    return "" if link == "%" else unquote(link)


def _members(group: h5py.Group) -> dict[str, Any]:
    return {_name(link): member for link, member in group.items()}


def _write_series(group: h5py.Group, series: Mapping[str, Array]) -> None:
    for name, values in series.items():
        data = np.asarray(values)
        group.create_dataset(_link(name), data=data, fletcher32=data.size > 0)


def _read_series(group: h5py.Group) -> dict[str, Array]:
    members = _members(group).items()
    return {name: member[()] for name, member in members if isinstance(member, h5py.Dataset)}


def _write_number(group: h5py.Group, link: str, value: np.generic) -> None:
    # A single number can have no checksum of its own, so it goes into the header, which has one.
    compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    compact.set_layout(h5py.h5d.COMPACT)
    kind, scalar = h5py.h5t.py_create(value.dtype), h5py.h5s.create(h5py.h5s.SCALAR)
    h5py.Dataset(h5py.h5d.create(group.id, link.encode(), kind, scalar, compact))[()] = value


def _write_blocks(group: h5py.Group, blocks: Mapping[str, Block]) -> None:
    for name, block in blocks.items():
        member = group.create_group(_link(name))
        _write_number(member, "calls", np.int64(block.calls))
        _write_number(member, "seconds", np.double(block.seconds))


def _write_tree(group: h5py.Group, tree: Tree) -> None:
    """Write texts as attributes, and numbers and their lists as datasets."""
    for name, value in tree.items():
        if isinstance(value, dict):
            _write_tree(group.create_group(_link(name), track_order=True), value)
        elif isinstance(value, str):
            group.attrs[printable(name)] = printable(value)
        elif np.ndim(value):
            _write_series(group, {name: value})
        else:
            _write_number(group, _link(name), np.ravel(value)[0])


def _read_tree(group: h5py.Group) -> Tree:
    return scalars.attributes(group) | {
        name: _read_tree(each) if isinstance(each, h5py.Group) else each[()].tolist()
        for name, each in _members(group).items()
    }


def _write_rounds(group: h5py.Group, rounds: Mapping[str, Array]) -> None:
    for path, values in rounds.items():
        kind, _, name = path.partition("/")
        if name and kind not in group:
            group.create_group(kind, track_order=True)
        _write_series(group[kind] if name else group, {name or kind: values})


def _read_rounds(group: h5py.Group) -> dict[str, Array]:
    rounds = _read_series(group)
    for kind in (each for each in group if each not in rounds):
        rounds |= {f"{kind}/{name}": each for name, each in _read_series(group[kind]).items()}
    return rounds


def _write_history(group: h5py.Group, history: History) -> None:
    _write_series(group, {"time": history.time, **history.scalars})
    _write_series(group.create_group("forces", track_order=True), history.forces)
    _write_series(group.create_group("flow_rates", track_order=True), history.flow_rates)
    probes = group.create_group("probes", track_order=True)
    for name, velocity in history.probe_velocities.items():
        series = {"velocity": velocity, "pressure": history.probe_pressures[name]}
        series |= {scalar: each[name] for scalar, each in history.probe_scalars.items()}
        _write_series(probes.create_group(_link(name), track_order=True), series)
    for name in _OPTIONAL_SERIES:
        if getattr(history, name):
            _write_series(group.create_group(name, track_order=True), getattr(history, name))
    if history.fluxes:
        fluxes = group.create_group("fluxes", track_order=True)
        for scalar, series in history.fluxes.items():
            _write_series(fluxes.create_group(_link(scalar), track_order=True), series)


def _read_history(group: h5py.Group) -> History:
    scalars, probes = _read_series(group), _members(group["probes"])
    fluxes = _members(group["fluxes"]) if "fluxes" in group else {}
    more: dict[str, Any] = {n: _read_series(group[n]) for n in _OPTIONAL_SERIES if n in group}
    return History(
        time=scalars.pop("time"),
        forces=_read_series(group["forces"]),
        probe_velocities={name: probe["velocity"][()] for name, probe in probes.items()},
        probe_pressures={name: probe["pressure"][()] for name, probe in probes.items()},
        flow_rates=_read_series(group["flow_rates"]),
        scalars=scalars,
        probe_scalars={
            scalar: {name: probe[scalar][()] for name, probe in probes.items()}
            for scalar in fluxes
            if probes
        },
        fluxes={scalar: _read_series(each) for scalar, each in fluxes.items()},
        outline=_read_series(group.file["outline"]) if "outline" in group.file else {},
        **more,
    )
