"""Whether a steady flow is stable: its rightmost eigenvalues, their modes, and the onset."""
