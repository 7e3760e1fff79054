# @package _global_
# Method 2 with the full and with the incomplete factorisation.
defaults:
  - /study
  - _self_

hydra:
  sweeper:
    params:
      method: coupled,coupled_incomplete
      velocity_pc: A2_2vc,A3_2vc
      velocity_solve: amg,cg  # multigrid alone, and the paper's text
      mu: 1,1e-2,1e-4
