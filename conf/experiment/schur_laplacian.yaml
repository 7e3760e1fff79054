# @package _global_
# Method 1 under the classical C^Δ, which the paper finds not robust in h and μ.
defaults:
  - /study
  - _self_
  - override /method: schur
  - override /pc: C0_delta_th

hydra:
  sweeper:
    params:
      laplacian: null,pinned,unprojected,shifted  # null is projected
      mu: 1,1e-2,1e-4
