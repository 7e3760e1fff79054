# @package _global_
# The paper's best solvers beside pressure correction, the default solver and MUMPS.
matrix:
  meshes: ${scale.meshes}
  solvers:
    - {method: schur, pc: C0_lambda_2vc}
    - {method: coupled, pc: C0_lambda_2vc, velocity_pc: [A2_2vc, A3_2vc]}
    - {method: [projection, fast, direct], repeats: 3}  # too brief to time once
  mu: [1, 1e-2, 1e-4]
