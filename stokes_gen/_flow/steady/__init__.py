"""Steady flows: Newton's method, continued in the Reynolds number, first on a coarse level."""
