# @package _global_
# The same block with a velocity that has a divergence, for both elements.
defaults:
  - /study
  - _self_
  - override /lam: "1"

problem: velocity_nonsolenoidal
mesh:
  size: ${level.${element}.size}
  refine: ${level.${element}.refine}

hydra:
  sweeper:
    params:
      element: P2P1,P3P2
      velocity_pc: A3_th,A3_2vc
