# C^Δ = μ(1 + λ) M_Q⁻¹ + τ⁻¹ (L_Q)⁻¹, with multigrid iterated to the tolerance.
_target_: stokes_gen._solver.published.schur.laplacian
lam: 0
inner: th
