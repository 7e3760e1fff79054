# Ã2 = A, by multigrid iterated to the tolerance.
_target_: stokes_gen._solver.published.velocity.unaugmented
inner: th
threshold: 0.7
