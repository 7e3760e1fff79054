# @package _global_
# Method 1 without augmentation, under C and C^Λ.
defaults:
  - /study
  - _self_
  - override /method: schur

hydra:
  sweeper:
    params:
      pc: C0_th,C0_2vc,C0_lambda_th,C0_lambda_2vc
      mu: 1,1e-2,1e-4
