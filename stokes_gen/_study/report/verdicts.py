"""The paper's six claims, decided by the runs.

A claim has parts. Each part compares runs at the same point, which gives ratios, and holds if their
geometric mean (or the largest, for robustness) lies in a fixed interval. Meshes coarser than the
paper's count only if there are no others, and then decide nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean

from stokes_gen._study.report.published import too_coarse
from stokes_gen._study.report.runs import (
    METHOD_1,
    METHOD_2,
    PROJECTION,
    Run,
    Solver,
    grouped,
    show_mu,
)

_ROBUST = 1.5
"""Iteration counts within this factor of each other count as independent of the parameters."""

_NOISE = 1.4
"""The factor by which the times of two identical runs may differ; see docs/report.md."""


@dataclass(frozen=True)
class Ratio:
    """One comparison: a figure of one run over the same figure of another."""

    top: Run
    bottom: Run
    figures: tuple[float, float]

    @property
    def value(self) -> float:
        return self.figures[0] / self.figures[1]

    @property
    def too_coarse(self) -> bool:
        return too_coarse(self.top) or too_coarse(self.bottom)


@dataclass(frozen=True)
class Part:
    """One testable statement of a claim.

    Attributes:
        quantity: What the ratios are.
        low: The deciding figure must be above this.
        high: And at most this.
        ratios: The comparisons that the runs allow.
        largest: Whether the largest ratio decides, in place of the geometric mean.
        timed: Whether the ratios are of times, which are noisy, and not of counts.
    """

    quantity: str
    low: float
    high: float
    ratios: list[Ratio]
    largest: bool = False
    timed: bool = True

    def __post_init__(self) -> None:
        self.ratios[:] = [ratio for ratio in self.ratios if not ratio.too_coarse] or self.ratios

    @property
    def figure(self) -> float | None:
        values = [ratio.value for ratio in self.ratios]
        return (max(values) if self.largest else geometric_mean(values)) if values else None

    @property
    def outcome(self) -> str:
        if (figure := self.figure) is None:
            return "no runs"
        if self.ratios[0].too_coarse:
            return "too coarse"
        noise = _NOISE ** (len(self.ratios) ** -0.5) if self.timed else 1
        if any(limit / noise < figure < limit * noise for limit in (self.low, self.high)):
            return "within noise"
        return "holds" if self.low < figure <= self.high else "fails"

    @property
    def criterion(self) -> str:
        if self.low and math.isfinite(self.high):
            return f"{self.low:g} to {self.high:g}"
        return f"above {self.low:g}" if self.low else f"at most {self.high:g}"


@dataclass(frozen=True)
class Claim:
    """A claim of the paper, with the experiments that test it."""

    number: int
    text: str
    experiments: tuple[str, ...]
    parts: list[Part]

    @property
    def verdict(self) -> str:
        outcomes = {part.outcome for part in self.parts}
        if "fails" in outcomes:
            return "contradicted"
        if "no runs" in outcomes:
            return "not tested"
        return "confirmed" if outcomes == {"holds"} else "undecided"

    @property
    def runs(self) -> list[Run]:
        """Return the runs that decide it."""
        ratios = (ratio for part in self.parts for ratio in part.ratios)
        return list({run.folder: run for r in ratios for run in (r.top, r.bottom)}.values())


def judge(runs: Sequence[Run]) -> list[Claim]:
    """Return the six claims with their evidence among distinct runs."""
    runs = [run for run in runs if not run.solver.variant]
    lumped_2vc, plain_2vc, lumped_th, plain_th = order = [
        replace(METHOD_1, pc=pc) for pc in ("C_lambda_2vc", "C_2vc", "C_lambda_th", "C_th")
    ]
    laplacians = [replace(METHOD_1, pc=pc) for pc in ("C_delta_th", "C_delta_2vc")]
    lams = sorted({run.solver.lam for run in runs} - {0.0})

    def faster(top: Solver | list[Solver], bottom: Solver | list[Solver]) -> list[Ratio]:
        return _compare(runs, top, bottom, lambda run: run.rate)

    def velocity(*names: str, problem: str = "velocity") -> list[Solver]:
        full = (f"{n}_{inner}" if "_" not in n else n for n in names for inner in ("th", "2vc"))
        return [Solver(problem, velocity_pc=name, lam=1.0) for name in full]

    def order_of(top: Solver, bottom: Solver) -> Part:
        quantity = f"Throughput of {top.words[1]} over {bottom.words[1]}"
        return Part(quantity, 1, math.inf, faster(top, bottom))

    def growth(solvers: list[Solver], low: float, high: float, name: str) -> Part:
        ratios = [ratio for solver in solvers for ratio in _growth(runs, solver)]
        quantity = f"Growth of the iterations with {name}"
        return Part(quantity, low, high, ratios, largest=True, timed=False)

    cycles = [
        ratio
        for problem in ("velocity", "velocity_nonsolenoidal")
        for ratio in faster(velocity("A3_2vc", problem=problem), velocity("A3_th", problem=problem))
    ]
    augmented = [replace(METHOD_1, lam=lam) for lam in lams]
    fewer = [r for s in augmented for r in _compare(runs, s, METHOD_1, _iterations)]
    slower = [r for s in augmented for r in faster(s, METHOD_1)]
    incomplete = [r for s in METHOD_2 for r in faster(replace(s, method="coupled_incomplete"), s)]
    return [
        Claim(
            1,
            "Ã3 is the best velocity preconditioner, and 2Vc is two to three times faster than th.",
            ("velocity", "velocity_nonsolenoidal"),
            [
                Part(
                    "Throughput of Ã3 over Ã1", 1, math.inf, faster(velocity("A3"), velocity("A1"))
                ),
                Part(
                    "Throughput of Ã3 over Ã2", 1, math.inf, faster(velocity("A3"), velocity("A2"))
                ),
                Part("Throughput of Ã3 2Vc over Ã3 th", 1.5, 3.5, cycles),
            ],
        ),
        Claim(
            2,
            "In throughput C^Λ 2Vc > C 2Vc > C^Λ th > C th, and all four are robust in h and μ.",
            ("schur",),
            [
                order_of(lumped_2vc, plain_2vc),
                order_of(plain_2vc, lumped_th),
                order_of(lumped_th, plain_th),
                *(growth([solver], 0, _ROBUST, solver.words[1]) for solver in order),
            ],
        ),
        Claim(
            3,
            "C^Δ is not robust in h and μ.",
            ("schur_laplacian",),
            [growth(laplacians, _ROBUST, math.inf, "C^Δ")],
        ),
        Claim(
            4,
            "λ > 0 lowers the iterations of Method 1, and its throughput.",
            ("schur_augmented",),
            [
                Part("Iterations with λ > 0 over λ = 0", 0, 0.99, fewer, timed=False),
                Part("Throughput with λ > 0 over λ = 0", 0, 0.99, slower),
            ],
        ),
        Claim(
            5,
            "Methods 1 and 2 have about the same throughput, and the incomplete factorisation "
            "gains nothing.",
            ("best", "coupled_incomplete"),
            [
                Part("Throughput of Method 2 over Method 1", 0.5, 2, faster(METHOD_2, METHOD_1)),
                Part("Throughput of the incomplete form over the full", 0, 1.2, incomplete),
            ],
        ),
        Claim(
            6,
            "Pressure correction is about 25 times faster than either method.",
            ("best",),
            [
                Part("Its throughput over Method 1", 12.5, 50, faster(PROJECTION, METHOD_1)),
                Part("Its throughput over Method 2", 12.5, 50, faster(PROJECTION, METHOD_2)),
            ],
        ),
    ]


def where(run: Run) -> str:
    """Say which run this is, in a line."""
    ranks = f"{run.point.ranks} rank" + "s" * (run.point.ranks > 1)
    state = "" if run.record.converged else f" ({run.record.status})"
    return f"{run.label}, {show_mu(run.record.mu)}, {run.record.dofs or 0:,} dofs, {ranks}{state}"


def _iterations(run: Run) -> int:
    return run.record.iterations or 0


def _of(runs: Sequence[Run], solvers: Solver | list[Solver]) -> list[Run]:
    """Return the runs of some solvers, with either element."""
    wanted = solvers if isinstance(solvers, list) else [solvers]
    return [run for run in runs if replace(run.solver, element="P2P1") in wanted]


def _compare(
    runs: Sequence[Run],
    top: Solver | list[Solver],
    bottom: Solver | list[Solver],
    measure: Callable[[Run], float],
) -> list[Ratio]:
    """Compare at each point where both sides converged. Of several solvers, the fastest counts."""

    def fastest(solvers: Solver | list[Solver]) -> dict[object, Run]:
        usable = (run for run in _of(runs, solvers) if run.rate > 0 and measure(run) > 0)
        at = grouped(usable, lambda run: run.point)
        return {point: max(at[point], key=lambda run: run.rate) for point in sorted(at)}

    tops, bottoms = fastest(top), fastest(bottom)
    pairs = ((run, bottoms[point]) for point, run in tops.items() if point in bottoms)
    return [Ratio(a, b, (measure(a), measure(b))) for a, b in pairs]


def _growth(runs: Sequence[Run], solver: Solver) -> Iterator[Ratio]:
    """Yield the most iterations on any mesh and μ, over those on the coarsest at the largest μ.

    A run that stopped short needs more iterations than it made. That can show growth, but never
    its absence, so a series with such a run counts only if it has grown.
    """
    families = grouped(
        _of(runs, solver), lambda r: (replace(r.point, cells=0, ranks=0, mu=0), too_coarse(r))
    )
    for family in families.values():
        counted = [run for run in family if _iterations(run) > 0]
        if min(len({r.point.cells for r in counted}), len({r.point.mu for r in counted})) < 2:
            continue
        first = min(counted, key=lambda r: (r.point.cells, -r.point.mu, not r.record.converged))
        worst = max(counted, key=_iterations)
        ratio = Ratio(worst, first, (_iterations(worst), _iterations(first)))
        complete = all(run.record.converged for run in counted)
        if complete or (first.record.converged and ratio.value > _ROBUST):
            yield ratio
