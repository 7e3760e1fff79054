"""The ten experiments: which runs each one shows, and how."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from stokes_gen._study.report import components, coupled, published
from stokes_gen._study.report.figures import Figure, Section, captioned
from stokes_gen._study.report.runs import METHOD_1, Run, Solver, together
from stokes_gen._study.report.tables import Table

_READINGS = (
    " Method 2 has two readings: with “inner CG” each velocity solve is conjugate gradients to the "
    "tolerance, as in the paper's text, and otherwise it is the multigrid alone."
)


@dataclass(frozen=True)
class Experiment:
    """A choice of runs.

    Attributes:
        subject: Whether a solver is what the experiment is about.
        baselines: The solvers that are shown beside one that is.
    """

    name: str
    title: str
    introduction: str
    present: Callable[[str, Sequence[Run]], list[Table | Figure]]
    subject: Callable[[Solver], bool]
    baselines: Callable[[Solver], list[Solver]] = lambda solver: []

    def section(self, runs: Sequence[Run]) -> Section:
        """Return the section for distinct runs; it has no items if none is its subject."""
        solvers = {run.solver for run in runs if self.subject(run.solver)}
        solvers |= {baseline for solver in solvers for baseline in self.baselines(solver)}
        chosen, note = together([run for run in runs if run.solver in solvers])
        items = self.present(self.name, chosen) if chosen else []
        note = f"{note} {published.counterpart(self.name)}".rstrip()
        return Section(self.name, self.title, self.introduction, captioned(items, note))


def _is_best(solver: Solver) -> bool:
    if solver.problem != "manufactured" or not solver.method:
        return False
    if solver.is_own or solver.method not in ("schur", "coupled", "coupled_incomplete"):
        return True
    cycles = solver.pc == METHOD_1.pc and solver.velocity_pc in ("A2_2vc", "A3_2vc")
    return cycles and not solver.lam and solver.method != "coupled_incomplete"


EXPERIMENTS = [
    Experiment(
        "best",
        "All methods, beside the literature",
        "The default solver, fast, and any of your own, beside the paper's best. Pressure "
        "correction is one split step and does not solve the coupled system. The time of direct is "
        "its back-substitution alone: the factorisation counts as set-up." + _READINGS,
        coupled.present_best,
        _is_best,
    ),
    Experiment(
        "velocity",
        "Velocity preconditioners",
        "Ã1 is the velocity matrix with a grad-div term, Ã2 the matrix itself, and Ã3 has the "
        "vector Laplacian in place of the strain. th iterates multigrid to the tolerance; 2Vc is "
        "two V-cycles. In the paper, Ã1 2Vc gave a wrong solution on meshes 3 to 5.",
        components.present,
        lambda s: s.problem == "velocity",
    ),
    Experiment(
        "velocity_nonsolenoidal",
        "A velocity that is not solenoidal",
        "The same problem for a field whose divergence is not zero, in degrees 2 and 3.",
        components.present,
        lambda s: s.problem == "velocity_nonsolenoidal",
    ),
    Experiment(
        "pressure_operators",
        "Pressure operators",
        "The discrete pressure Laplacians inside the Schur preconditioners: with the consistent "
        "velocity mass matrix, and with the lumped one.",
        components.present,
        lambda s: s.problem.startswith("pressure_"),
    ),
    Experiment(
        "schur",
        "Method 1",
        "GMRES on the pressure's Schur complement. The preconditioner C uses the consistent "
        "velocity mass matrix, and C^Λ the lumped one.",
        coupled.present,
        lambda s: s.method == "schur" and not s.lam and not s.pc.startswith("C_delta"),
    ),
    Experiment(
        "schur_laplacian",
        "Method 1 with the Laplacian",
        "C^Δ has the pressure's own Laplacian in place of the product of matrices. C^Λ is shown "
        "for comparison.",
        coupled.present_laplacian,
        lambda s: s.method == "schur" and s.pc.startswith("C_delta"),
        lambda s: [replace(s, pc=s.pc.replace("delta", "lambda"), laplacian=METHOD_1.laplacian)],
    ),
    Experiment(
        "schur_augmented",
        "Method 1, augmented",
        "The augmented Lagrangian of weight λ, beside λ = 0.",
        coupled.present,
        lambda s: s.method == "schur" and s.lam > 0,
        lambda s: [replace(s, lam=0.0)],
    ),
    Experiment(
        "coupled",
        "Method 2",
        "GMRES on the whole system, preconditioned by its block factorisation." + _READINGS,
        coupled.present,
        lambda s: s.method == "coupled" and not s.lam,
    ),
    Experiment(
        "coupled_incomplete",
        "Method 2, incomplete",
        "The factorisation without its last velocity solve, beside the full one." + _READINGS,
        coupled.present,
        lambda s: s.method == "coupled_incomplete",
        lambda s: [replace(s, method="coupled")],
    ),
    Experiment(
        "coupled_augmented",
        "Method 2, augmented",
        "The augmented Lagrangian of weight λ, beside λ = 0." + _READINGS,
        coupled.present,
        lambda s: s.method == "coupled" and s.lam > 0,
        lambda s: [replace(s, lam=0.0)],
    ),
]
