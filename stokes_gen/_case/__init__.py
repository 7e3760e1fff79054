"""Flow problems as users describe them: the case file, its formulas and its boundary conditions.

What this module exports needs no DOLFINx. ``conditions`` brings a case onto a mesh.
"""

from stokes_gen._case.model import Case
from stokes_gen._case.reader import read_case
from stokes_gen._case.schema import CASE_KEYS, build_case

__all__ = ["CASE_KEYS", "Case", "build_case", "read_case"]
