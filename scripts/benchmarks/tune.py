"""Fit the default solver's table of polynomials, and judge it on meshes that the fit never saw."""

import argparse
import json
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.cases import Problem, build
from benchmarks.suite import Case
from benchmarks.tables import markdown
from stokes_gen._operator.kernels.library import Steps, run
from stokes_gen._solver.fast import tuning
from stokes_gen._solver.fast.method import Fast

type Row = dict[str, float]

_RTOL, _LIMIT = 1e-10, 200
_FLOPS_PER_BYTE = 4
"""Work is bytes plus flops over this. Unlike a time, it is the same in every run."""

_FEW = {2: 45, 3: 65}
"""By degree: iterations beyond these count threefold, for their messages and their longer basis."""

_FACTORS = (1.5, 1.2, 1.08)
_GAIN = 0.004
"""A change must save this share of the work."""


def _cases(kind: str, dim: int, degree: int, unseen: bool) -> Iterator[tuple[Case, float]]:
    """Yield the meshes and viscosities on which a row is fitted, or else judged."""
    cells = {(2, 2): 44, (2, 3): 30, (3, 2): 8, (3, 3): 5}[dim, degree] * (1.25 if unseen else 1)
    base = Case("square" if dim == 2 else "cube", 1 / cells, element=f"P{degree}P{degree - 1}")
    if kind == "stretched":
        shapes = {"grid": 1 / 2, "squeezed": 0} if dim == 2 else {"plates": 1 / 3, "needles": 2 / 3}
        for shape, power in shapes.items():
            for aspect in (2, 4, 8) if unseen else (3, 7):
                yield replace(base, shape=shape, size=aspect**power / cells, aspect=aspect), 1.0
        layer = replace(base, shape="layer" if dim == 2 else "layer3d", size=2 / cells)
        yield replace(layer, aspect=200 if unseen else 40), 1e-2
        return
    for case in (base, replace(base, shape="grid" if dim == 2 else "plates", aspect=1)):
        for mu in (1.0, 1e-1, 1e-2) if kind == "viscous" else (1e-4, 1e-6):
            yield case, mu * (2 if unseen else 1)


class Trial:
    """One problem, which can be solved with any table."""

    def __init__(self, case: Case, mu: float) -> None:
        problem = Problem(case, build(case), mu)
        self.name, self._system = f"{case.shape}, μ = {mu:g}", problem.system()
        self.name += f", aspect {case.aspect:g}" * (case.shape not in ("square", "cube"))
        self._b = problem.right_side(self._system).b

    def measure(self) -> tuple[float, float]:
        """Return the iterations, with a fraction for the last one, and the work for each dof."""
        method, work = Fast(self._system, _RTOL, _LIMIT), [0.0]

        def counted(steps: Steps) -> None:
            work[0] += sum(step.bytes + step.flops / _FLOPS_PER_BYTE for step in steps)
            run(steps)

        method.set_up()
        method.fgmres.run = counted
        outcome = method.solve(self._b, np.zeros(self._b.size))
        reached = outcome.history[-1]
        share = math.log(_RTOL) / math.log(reached) if 0 < reached < 0.5 else math.inf
        return share * outcome.iterations, share * work[0] / self._system.dofs

    def cost(self) -> float:
        """Return the logarithm of what the fit makes least."""
        iterations, work = self.measure()
        return math.log(work) + 2 * math.log(max(iterations / _FEW[self._system.degree], 1))


def fit(row: Row, trials: Sequence[Trial]) -> None:
    """Change one number at a time, in ever smaller steps, for as long as that saves work."""

    def cost() -> float:
        return float(np.mean([trial.cost() for trial in trials]))

    least = cost()
    for factor in _FACTORS:
        for key in reversed(row):  # Polynomials would otherwise grow to make up for a factor.
            for change in (factor, 1 / factor):
                start = row[key]
                while (changed := _changed(key, kept := row[key], change)) != kept:
                    row[key] = changed
                    if not (found := cost()) < least - _GAIN:
                        row[key] = kept
                        break
                    least = found
                if row[key] != start:
                    break


def _changed(key: str, value: float, factor: float) -> float:
    if key.endswith("degree"):
        step = max(round(abs(factor - 1) * value), int(abs(math.log(factor)) > 0.1))
        return max(value + (step if factor > 1 else -step), min(value, 2))
    if key.endswith("top"):  # A small change of it does much.
        factor **= 0.25
    return float(f"{value * factor:.3g}")


def main(argv: Sequence[str]) -> int:
    """Print each row's iterations and work on unseen meshes, before and after a fit."""
    parser = argparse.ArgumentParser(prog="scripts/tune", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="WORD", help="only rows with all these words")
    parser.add_argument("--fit", action="store_true", help="fit the rows before judging them")
    parser.add_argument("--write", action="store_true", help="store the fits that do better there")
    options = parser.parse_args(argv)
    if not (names := [name for name in tuning.ROWS if set(options.rows) <= set(name.split())]):
        parser.error(f"no row has these words; there are {', '.join(tuning.ROWS)}")
    for name in names:
        kind, dim, degree = name.split()
        seen, unseen = (
            [Trial(*each) for each in _cases(kind, int(dim[0]), int(degree[1]), held_out)]
            for held_out in (False, True)
        )
        results, old = [[trial.measure() for trial in unseen]], dict(tuning.ROWS[name])
        before = np.mean([trial.cost() for trial in unseen]) if options.fit else 0.0
        if options.fit:
            fit(tuning.ROWS[name], seen)
            results.append([trial.measure() for trial in unseen])
        columns = [[f"{n:.0f}; {work / 1000:.1f}" for n, work in each] for each in results]
        rows = list(zip((trial.name for trial in unseen), *columns, strict=True))
        header = [name, "Iterations; kB a dof", "After the fit"][: 1 + len(results)]
        print(markdown(header, rows), end="\n\n", flush=True)
        if options.fit and np.mean([trial.cost() for trial in unseen]) >= before - _GAIN:
            print("The fit does no better on these meshes, so the row stays.\n")
            tuning.ROWS[name] = old
        elif options.fit and options.write:
            stored = json.loads(tuning.TABLE.read_text()) | {name: tuning.ROWS[name]}
            lines = (f" {json.dumps(key)}: {json.dumps(row)}" for key, row in stored.items())
            tuning.TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
