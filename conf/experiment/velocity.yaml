# @package _global_
# The augmented velocity block under each of its six preconditioners.
defaults:
  - /study
  - _self_
  - override /lam: "1"

problem: velocity
max_iterations: 5000  # the paper needs 2,825 for A1_2vc on mesh 5

hydra:
  sweeper:
    params:
      velocity_pc: A1_th,A2_th,A3_th,A1_2vc,A2_2vc,A3_2vc
