# Ã1 = A + λμD, by two V-cycles.
_target_: stokes_gen._solver.published.velocity.grad_div
inner: 2vc
threshold: 0.7
