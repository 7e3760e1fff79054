"""A flow as its user describes it: the case file and its formulas. Needs no DOLFINx."""

from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.reader import read_case
from stokes_gen._flow.case.schema import build_case

__all__ = ["Case", "build_case", "read_case"]
