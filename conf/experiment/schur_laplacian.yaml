# @package _global_
# Method 1 under the classical C^Δ, which the paper finds not robust in h and μ.
matrix:
  meshes: ${scale.meshes}
  method: schur
  pc: C0_delta_th
  mu: [1, 1e-2, 1e-4]
