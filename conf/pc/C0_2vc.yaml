# C = μ(1 + λ) M_Q⁻¹ + τ⁻¹ (B M_V⁻¹ Bᵀ)⁻¹, with two V-cycles.
_target_: stokes_gen._solver.published.schur.consistent
lam: 0
inner: 2vc
