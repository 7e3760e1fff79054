# Ã3 = M_V/τ + μL_V, by multigrid iterated to the tolerance.
_target_: stokes_gen._solver.published.velocity.laplacian
inner: th
threshold: 0.1
