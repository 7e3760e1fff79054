"""The results of ``stability`` in words."""

import math

from stokes_gen._results.record import Tree

_DOUBTFUL = 1e-2
"""An error above this share of the greatest eigenvalue is mentioned."""


def words(results: Tree) -> dict[str, str]:
    """Return the verdict, what it covers, and a line for each mode."""
    lines = {"stability": results["verdict"], "disturbances": results["disturbances"]}
    size = max(math.hypot(*each) for each in results["eigenvalues"])
    for k, (growth, angular) in enumerate(results["eigenvalues"]):
        motion = f"angular frequency {angular:.6g}, frequency {angular / math.tau:.6g}"
        text = f"growth rate {growth:.6g}, {motion if angular else 'no oscillation'}"
        if "wavenumbers" in results:
            text += f", wavenumber {results['wavenumbers'][k]}"
        if (error := results["errors"][k]) > _DOUBTFUL * size:
            text += f" (so sensitive that it may be off by {error:.1g})"
        lines[f"mode {k + 1}"] = text
    return lines
