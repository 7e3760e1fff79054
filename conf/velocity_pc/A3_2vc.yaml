# Ã3 = M_V/τ + μL_V, by two V-cycles.
_target_: stokes_gen._solver.published.velocity.laplacian
inner: 2vc
threshold: 0.1
