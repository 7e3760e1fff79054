"""Steady flows: the ways by which Newton's method is led from rest, or a guess, to a solution."""
