# @package _global_
# Method 2 without augmentation. Both blocks use the same kind of inner solve.
matrix:
  meshes: ${scale.meshes}
  method: coupled
  pairs:
    - {pc: C0_lambda_th, velocity_pc: [A2_th, A3_th]}
    - {pc: C0_lambda_2vc, velocity_pc: [A2_2vc, A3_2vc]}
  mu: [1, 1e-2, 1e-4]
