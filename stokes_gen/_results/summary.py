"""``runs.jsonl``: the records of many runs in one text file, small enough to keep in a repository.

Its first line gives the format version. Each further line is one run: its folder, and the fields of
its record without a flow's history.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import get_args

import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._common.files import write_atomically
from stokes_gen._results.record import Block, RunRecord, Status
from stokes_gen._results.store import ANSWERS, ATTRIBUTES, SERIES

FILE_NAME = "runs.jsonl"
FORMAT_VERSION = 1
_KIND = "stokes-gen runs"


def is_summary(path: Path) -> bool:
    """Return whether a file starts as a summary does. Another program may use the name too."""
    try:
        with path.open("rb") as file:
            return _KIND.encode() in file.read(100)
    except OSError:
        return False


def write_summary(path: Path, records: Mapping[Path, RunRecord], root: Path) -> None:
    """Write the records of the runs below ``root``, without the place where they were made."""
    if path.exists() and not is_summary(path):
        raise InputError(f"{path} is not a summary and would be lost; choose another folder")
    lines: list[object] = [{"kind": _KIND, "format_version": FORMAT_VERSION}]
    for folder, record in records.items():
        config = re.sub(r"^folder: .*\n", "", record.config, flags=re.MULTILINE)
        history = tuple(float(f"{residual:.3g}") for residual in record.residual_history)
        entries = asdict(replace(record, config=config, residual_history=history, history=None))
        entries["rounds"] = {name: np.asarray(x).tolist() for name, x in record.rounds.items()}
        known = {name: value for name, value in entries.items() if value is not None}
        lines.append({"folder": folder.relative_to(root).as_posix(), **known})
    text = "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines)
    write_atomically(path, text.encode(errors="backslashreplace"))


def read_summary(path: Path) -> dict[Path, RunRecord]:
    """Return each run's record, by a folder below the summary's own.

    Raises:
        InputError: If the file is damaged, or of a newer format.
    """
    try:
        header, *rows = map(json.loads, filter(bytes.strip, path.read_bytes().splitlines()))
        if (version := header["format_version"]) <= FORMAT_VERSION:
            return {path.parent / row["folder"].lstrip("/"): _record(row) for row in rows}
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    raise InputError(
        f"{path} has format version {version}, and this stokes-gen reads up to "
        f"{FORMAT_VERSION}: upgrade stokes-gen"
    )


def _record(row: dict) -> RunRecord:
    values = {each.name: row[each.name] for each in fields(RunRecord) if each.name in row}
    values |= {name: kind(values[name]) for name, kind in ATTRIBUTES.items() if name in values}
    values |= {name: tuple(map(float, row[name])) for name in SERIES if name in row}
    values["arguments"] = {
        name: value if isinstance(value, str) else float(value)
        for name, value in row.get("arguments", {}).items()
    }
    values["blocks"] = {
        name: Block(int(block["calls"]), float(block["seconds"]))
        for name, block in row.get("blocks", {}).items()
    }
    for group, kind in (*((name, float) for name in ANSWERS), ("doubts", str)):
        values[group] = {name: kind(each) for name, each in row.get(group, {}).items()}
    values["rounds"] = {name: np.array(x, float) for name, x in row.get("rounds", {}).items()}
    values["analyses"] = {key: dict(each) for key, each in row.get("analyses", {}).items()}
    values["notices"], values["history"] = tuple(row["notices"]), None
    record = RunRecord(**values)
    if record.status not in get_args(Status.__value__) or record.ranks < 1:
        raise ValueError("a status or a number of ranks is impossible")
    return record
