# @package _global_
# The paper's best solvers beside pressure correction, the default solver and MUMPS.
defaults:
  - /study
  - _self_

hydra:
  sweeper:
    params:
      solver: method1,method2_A2_2vc,method2_A3_2vc,projection,fast,direct
      velocity_solve: amg,cg  # Method 2 runs under both readings, and the others once
      mu: 1,1e-2,1e-4
