"""Seeded cases that mix all features, and the checks that every one of them must pass."""
