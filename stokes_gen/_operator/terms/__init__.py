"""The terms of A U − Bᵀ P = F and B U = G. Each has its form here, and its kernel beside it."""

from stokes_gen._operator.terms.term import Term

OPTIONAL: list[Term] = []
"""Terms that join A when their key is among the coefficients. Register a new one here."""
