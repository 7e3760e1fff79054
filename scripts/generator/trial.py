"""One seed's runs, and the verdict on them."""

import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from generator import cases, laws
from generator.draft import Draft
from generator.workers import Worker
from stokes_gen._results.record import History, RunRecord, Tree

type Kind = Literal["right", "coarse", "wrong", "hung", "failed"]
"""A wrong run has ended as converged. One that has failed has said so. A coarse one has broken only
its energy's balance, has advised a finer mesh, and is right on that."""

SERIAL, PARALLEL = ("direct", "units", "rotation"), ("ranks", "restart")
"""The changes that must not alter the answer. One run makes all of a group, which saves time. If
it differs, each is then tried alone."""

_ANALYSES = {"stability": laws.other_spectrum, "sensitivities": laws.other_slopes}
"""What compares two runs' results under each key."""


class Verdict(NamedTuple):
    """What became of a seed, and why."""

    kind: Kind = "right"
    reason: str = ""


class Trial:
    """Call ``serial`` and then ``parallel``. Each does nothing once a fault is found.

    Args:
        folder: Its own. It stays only if there is a fault, with the cases and their commands.
    """

    def __init__(self, seed: int, folder: Path) -> None:
        self.seed, self.verdict, self._folder = seed, Verdict(), folder.absolute()
        self._commands: list[str] = []
        self._coarse: Verdict | None = None
        self._first: tuple[Draft, History] | None = None
        self._analyses: dict[str, tuple[Draft, Tree]] = {}

    def serial(self, one: Worker) -> None:
        """Run the case as it is drawn, and with the changes that need one rank."""
        shutil.rmtree(self._folder, ignore_errors=True)
        self.verdict = self._try((), one, one)
        if self.verdict.kind == "coarse":
            first, self._first = self._first, None
            finer = self._try(["refinement"], one, one)
            self._first, self._coarse = first, self.verdict
            self.verdict = finer._replace(kind="wrong") if finer.kind == "coarse" else finer
        self._compare(SERIAL, one, one)

    def parallel(self, one: Worker, two: Worker) -> None:
        """Run it with the other changes, and clear up."""
        self._compare(PARALLEL, one, two)
        if self.verdict.kind == "right":
            shutil.rmtree(self._folder)
            self.verdict = self._coarse or self.verdict
        else:
            lines = [f"# {line}" for line in ": ".join(self.verdict).splitlines()]
            (self._folder / "commands.sh").write_text("\n".join([*lines, *self._commands, ""]))

    def _compare(self, changes: Sequence[str], one: Worker, two: Worker) -> None:
        if self.verdict.kind != "right":
            return
        self.verdict = self._try(changes, one, two)
        if self.verdict.kind == "coarse":  # It was not so as drawn.
            self.verdict = self.verdict._replace(kind="wrong")
        elif self.verdict.kind in ("wrong", "failed"):
            alone = (self._try([each], one, two) for each in changes)
            self.verdict = next((each for each in alone if each.kind != "right"), self.verdict)

    def _try(self, changes: Sequence[str], one: Worker, two: Worker) -> Verdict:
        draft, name = cases.draw(self.seed, changes), "_".join(changes) or "as_drawn"
        file, earlier = cases.write(draft, self._folder / name), None
        worker = two if "ranks" in changes else one
        label = f"with {' and '.join(changes)}: " if changes else ""
        if "restart" in changes:
            # A steady run has only its end to start from.
            half, earlier = draft.end and draft.case["time"]["end"] / 2, file.with_name("first")
            record = self._run(worker, file, earlier, half, None)
        if not earlier or record.converged:
            record = self._run(worker, file, file.with_name("run"), None, earlier)
        if not record.converged or record.message:  # An analysis may fail after the flow.
            return Verdict(
                "hung" if record.status == "timeout" else "failed", f"{label}{record.message}"
            )
        assert record.history
        self._first = self._first or (draft, record.history)
        faults = [*laws.broken(draft, record.history)]
        faults += laws.differences(self._first, (draft, record.history))
        if "refinement" not in changes:
            for key, law in _ANALYSES.items():
                found = draft, record.analyses.get(key, {})
                faults += law(self._analyses.setdefault(key, found), found)
        advised = any("energy" in each and "finer mesh" in each for each in record.notices)
        if advised and len(faults) == 1 and faults[0].startswith("the balance of energy"):
            return Verdict() if self._coarse else Verdict("coarse", label + faults[0])
        return Verdict("wrong", label + "; ".join(faults)) if faults else Verdict()

    def _run(
        self,
        worker: Worker,
        file: Path,
        folder: Path,
        end: float | None,
        restart: Path | None,
    ) -> RunRecord:
        keys = {"case": file, "folder": f"{folder}_again", "time.end": end, "ranks": worker.ranks}
        keys["restart"] = restart and f"{restart}_again"
        words = [f"{key}={value}" for key, value in keys.items() if value]
        self._commands.append(shlex.join(["scripts/run", *words]))
        return worker.run(file, folder, end, restart)
