# @package _global_
# Method 1 with λ = 0, 1 and 10.
defaults:
  - /study
  - _self_
  - override /method: schur

hydra:
  sweeper:
    params:
      pc: C0_lambda_2vc,C1_lambda_2vc,C10_lambda_2vc
      mu: 1,1e-2,1e-4
