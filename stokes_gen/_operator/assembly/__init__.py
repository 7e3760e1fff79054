"""Evaluates forms on a system's cells and faces, as rows of vectors or as matrices."""
