# @package _global_
# B M_V⁻¹ Bᵀ and B Λ⁻¹ Bᵀ, for P1 and P2 pressures. Here pc only chooses between th and 2Vc.
defaults:
  - /study
  - _self_

mesh:
  size: ${level.${element}.size}
  refine: ${level.${element}.refine}

hydra:
  sweeper:
    params:
      element: P2P1,P3P2
      problem: pressure_consistent,pressure_lumped
      pc: C0_th,C0_2vc
