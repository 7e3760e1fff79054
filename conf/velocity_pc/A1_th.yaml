# Ã1 = A + λμD, by multigrid iterated to the tolerance.
_target_: stokes_gen._solver.published.velocity.grad_div
inner: th
threshold: 0.7
