"""Benchmarks: ``method=fast`` beside its peers, in one run."""
