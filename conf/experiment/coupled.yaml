# @package _global_
# Method 2 without augmentation. Both blocks use the same kind of inner solve.
defaults:
  - /study
  - _self_

hydra:
  sweeper:
    params:
      solver: method2_A2_th,method2_A3_th,method2_A2_2vc,method2_A3_2vc
      velocity_solve: amg,cg  # multigrid alone, and the paper's text
      mu: 1,1e-2,1e-4
