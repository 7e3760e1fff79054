# @package _global_
# B M_V⁻¹ Bᵀ and B Λ⁻¹ Bᵀ, for P1 and P2 pressures. Here pc only chooses between th and 2Vc.
matrix:
  elements:
    - {element: P2P1, meshes: "${scale.meshes}"}
    - {element: P3P2, meshes: "${scale.meshes_p3}"}
  operators:
    - {problem: pressure_consistent, pc: [C0_th, C0_2vc]}
    - {problem: pressure_lumped, pc: [C0_lambda_th, C0_lambda_2vc]}
