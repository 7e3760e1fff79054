# @package _global_
# Method 2 with λ = 0 and 1.
defaults:
  - /study
  - _self_
  - override /method: coupled

hydra:
  sweeper:
    params:
      pc: C0_lambda_2vc,C1_lambda_2vc
      velocity_pc: A2_2vc,A3_2vc
      velocity_solve: amg,cg  # multigrid alone, and the paper's text
      mu: 1,1e-2,1e-4
