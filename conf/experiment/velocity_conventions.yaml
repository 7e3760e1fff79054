# @package _global_
# What the count of (Ã2)_2Vc depends on: one convention is changed at a time. Ã3 is the control.
defaults:
  - /study
  - _self_
  - override /lam: "1"

problem: velocity

matrix:
  velocity_pc: [A2_2vc, A3_2vc]
  change:
    - {}
    - boundary_rows: eliminated
    - coarsening: componentwise
    - mesh.algorithm: delaunay
    - mesh.algorithm: meshadapt
    - velocity_pc.threshold: 0.5
    - petsc: -velocity_pc_hypre_boomeramg_coarsen_type CLJP
