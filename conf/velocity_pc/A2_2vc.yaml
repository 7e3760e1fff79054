# Ã2 = A, by two V-cycles.
_target_: stokes_gen._solver.published.velocity.unaugmented
inner: 2vc
threshold: 0.7
