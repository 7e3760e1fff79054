# @package _global_
# Method 2 with the full and with the incomplete factorisation.
matrix:
  meshes: ${scale.meshes}
  method: [coupled, coupled_incomplete]
  pc: C0_lambda_2vc
  velocity_pc: [A2_2vc, A3_2vc]
  mu: [1, 1e-2, 1e-4]
