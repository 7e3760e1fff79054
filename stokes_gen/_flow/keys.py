"""The keys of a case, which the command line needs before it has loaded NumPy."""

import re
import unicodedata

from stokes_gen._flow import extensions

CASE_KEYS = (
    *("mesh", "geometry", "equations", "parameters", "mu", "rho", "initial", "force"),
    *("where", "boundaries", "time", "forces", "probes", "output", "stabilisation"),
    *("permeability", "scalars", "solids", "periodic", "tables", "rotation"),
    *("torques", "wall_shear", "averages", "lines", "sensitivities"),
    *("quantities", "accuracy", "max_dofs", "view", "stability", "disturbance"),
    "turbulence",
    *extensions.KEYS,
)
"""The keys that describe the flow. A file may also hold those that choose the solver."""

# Below these keys are the user's own names, in which "-" and "_" differ.
NAMED = (
    *("boundaries", "probes", "where", "parameters", "scalars", "tables", "torques", "lines"),
    *("quantities", "accuracy"),
)


def keyword(text: object) -> str:
    """Return a keyword in its one spelling: "Navier-Stokes" is "navier_stokes"."""
    return re.sub(r"[-–\s]+", "_", unicodedata.normalize("NFKC", str(text)).strip().casefold())
