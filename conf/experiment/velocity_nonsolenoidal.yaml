# @package _global_
# The same block with a velocity that has a divergence, for both elements.
matrix:
  elements:
    - {element: P2P1, meshes: "${scale.meshes}"}
    - {element: P3P2, meshes: "${scale.meshes_p3}"}
  problem: velocity_nonsolenoidal
  mu: 1
  lam: 1
  velocity_pc: [A3_th, A3_2vc]
