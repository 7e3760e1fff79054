"""A contest's results as a Markdown table, and the checks that make them count."""

from collections.abc import Sequence

from benchmarks.contest import Result

AGREEMENT = 1e-5
"""Solutions further apart than this are not the same solution."""


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table whose columns line up."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def table(results: Sequence[Result]) -> str:
    """Return a row for each result. Ratios are of core-seconds per dof, to the first at each μ."""
    header = ["μ", "Solver", "Dofs", "Iterations", "Solve, s", "Spread", "kdof/s/core", "Ratio"]
    header += ["Set-up, s", "Ratio with it", "Peak, B/dof", "Residual", "Distance"]
    rows = []
    for result in results:
        first = next(each for each in results if each.mu == result.mu)
        spread = (max(result.times) - min(result.times)) / result.seconds
        ratio = f"{first.throughput / result.throughput:.3g}"
        whole = [
            (each.setup_seconds + each.seconds) * each.entrant.ranks / each.dofs
            for each in (result, first)
        ]
        rows.append(
            [
                f"{result.mu:g}",
                result.entrant.label,
                f"{result.dofs:,}",
                str(result.iterations) + ("" if result.converged else ", not converged"),
                f"{result.seconds:.3g}",
                f"{spread:.0%}" if len(result.times) > 1 else "one run",
                f"{result.throughput / 1e3:,.0f}",
                ratio if result.converged and first.converged else "none",
                f"{result.setup_seconds:.3g}",
                f"{whole[0] / whole[1]:.3g}" if result.converged and first.converged else "none",
                f"{result.memory / result.dofs:,.0f}",
                f"{result.residual:.0e}",
                "reference" if result.distance is None else f"{result.distance:.0e}",
            ]
        )
    return markdown(header, rows)


def faults(results: Sequence[Result]) -> list[str]:
    """Return a line for each solve that did not converge, or found another solution."""
    found = []
    for result in results:
        who = f"{result.entrant.label} at μ = {result.mu:g}"
        if not result.converged:
            found.append(f"{who} did not converge")
        elif result.distance is not None and not result.distance <= AGREEMENT:
            found.append(f"{who} is {result.distance:.0e} away from the reference")
    return found
