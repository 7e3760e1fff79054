# @package _global_
# What the experiments share: each sweeps over the meshes of its scale, in the paper's conventions.
defaults:
  - _self_
  - override /level: mesh1  # unless it is swept

mesh:
  size: ${level.P2P1.size}
  refine: ${level.P2P1.refine}
ranks: ${scale.ranks}
time_limit: ${scale.time_limit}
wave_number: ${scale.wave_number}

# docs/study-results.md gives the reason for each, and its effect.
boundary_rows: identity
coarsening: scalar
nodes: equispaced

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      level: ${scale.levels}
