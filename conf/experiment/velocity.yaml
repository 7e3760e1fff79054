# @package _global_
# The augmented velocity block under each of its six preconditioners.
matrix:
  meshes: ${scale.meshes}
  problem: velocity
  mu: 1
  lam: 1
  velocity_pc: [A1_th, A2_th, A3_th, A1_2vc, A2_2vc, A3_2vc]
  max_iterations: 5000  # the paper needs 2,825 for A1_2vc on mesh 5
