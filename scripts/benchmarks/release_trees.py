"""Run a problem with the code of one checkout, in a process of its own, by public means alone."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from benchmarks.release_entries import Entry

_WHERE = "import mesh_gen, stokes_gen; print(mesh_gen.__file__, stokes_gen.__file__, sep='\\n')"


class RunError(Exception):
    """A checkout cannot be used, or one of its runs has failed."""


@dataclass(frozen=True)
class Run:
    """What a run reports.

    Attributes:
        seconds: The set-up and the solve together, compilation aside.
        history: A flow's measurements, by their paths below ``history/`` in ``result.h5``.
        wall: The seconds from the command's start to its exit.
        memory: The peak, in bytes, summed over the ranks.
        files: The names in its folder.
    """

    dofs: int
    iterations: int
    seconds: float
    rtol: float = np.nan
    dim: int = 2
    volume: float = 1
    history: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    wall: float = np.nan
    memory: float = np.nan
    files: frozenset[str] = frozenset()


class Tree:
    """A checkout, which runs on this Python and its libraries.

    Raises:
        RunError: If Python would import the packages from anywhere else.
    """

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        if not (self.root / "stokes_gen/__init__.py").is_file():
            raise RunError(f"{root} is no checkout of stokes-gen")
        for package in ("stokes_gen", "mesh_gen"):  # as an installation does
            compileall.compile_dir(self.root / package, quiet=2)
        for file in self._python("-c", _WHERE).splitlines()[-2:]:
            if Path(file).resolve().parents[1] != self.root:
                raise RunError(f"{file} was imported in place of the code in {root}")

    def run(self, entry: Entry, *, whole: bool = False, cold: bool = False) -> Run:
        """Solve a problem.

        Args:
            whole: Whether to write the fields and the pictures too.
            cold: Whether to start from an empty cache.
        """
        if entry.scripted:
            script = str(Path(__file__).with_name("release_solve.py"))
            return Run(**json.loads(self._python("-P", script, *entry.words).splitlines()[-1]))
        entry.prepare()
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as empty:
            words = [f"case={entry.case}"] if entry.case else []
            words += [f"mesh.file={entry.box[0]}"] if entry.box else []
            words += [
                f"folder={folder}",
                *["output.fields=false", "output.picture=false"] * (not whole),
            ]
            cache, start = {"STOKES_GEN_CACHE": empty} if cold else {}, time.perf_counter()
            self._python("-m", "stokes_gen", *words, *entry.words, **cache)
            wall, files = time.perf_counter() - start, frozenset(os.listdir(folder))
            return replace(_read(Path(folder, "result.h5")), wall=wall, files=files)

    def _python(self, *words: str, **variables: str) -> str:
        done = subprocess.run(
            [sys.executable, *words],
            cwd=self.root,
            env=os.environ | {"PYTHONPATH": str(self.root)} | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            last = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
            raise RunError(f"{self.root} ended with status {done.returncode}: {last}")
        return done.stdout


def in_turns(trees: Sequence[Tree], entry: Entry, rounds: int, **how: bool) -> list[list[Run]]:
    """Return each tree's runs of a problem, after one that fills the caches. See ``Tree.run``."""
    runs: list[tuple[Tree, list[Run]]] = [(tree, []) for tree in trees]
    for tree in () if how.get("cold") else trees:
        tree.run(entry.warm_up(), **how)
    for k in range(rounds):
        for tree, own in runs[:: -1 if k % 2 else 1]:  # No tree always goes first.
            own.append(tree.run(entry, **how))
    return [own for _, own in runs]


def _read(path: Path) -> Run:
    history = {}

    def collect(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset):
            history[name] = item[()]

    with h5py.File(path) as file:
        if "history" in file:
            file["history"].visititems(collect)
        facts = file.attrs
        return Run(
            dofs=int(facts["dofs"]),
            iterations=int(facts["iterations"]),
            seconds=float(facts["setup_seconds"] + facts["solve_seconds"]),
            rtol=float(facts["rtol"]),
            dim=int(facts["dim"]),
            volume=float(facts["volume"]),
            history=history,
            memory=float(facts["peak_memory"]),
        )
