"""A run's sensitivities by the names under which people read them."""

import math

from stokes_gen._results.record import Tree


def derivatives(tree: Tree) -> dict[str, float]:
    """Return each by a label such as "d drag / d speed" or "d drag / d wall cylinder"."""
    return {
        f"d {quantity} / d {'wall ' * (kind == 'walls')}{name}": value
        for quantity, kinds in tree.items()
        for kind, values in kinds.items()
        for name, value in values.items()
    }


def words(tree: Tree) -> dict[str, str]:
    """Return them as labelled lines."""
    return {k: "none" if math.isnan(x) else f"{x:.6g}" for k, x in derivatives(tree).items()}
