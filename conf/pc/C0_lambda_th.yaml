# C^Λ = μ(1 + λ) M_Q⁻¹ + τ⁻¹ (B Λ⁻¹ Bᵀ)⁻¹, with multigrid iterated to the tolerance.
_target_: stokes_gen._solver.published.schur.lumped
lam: 0
inner: th
