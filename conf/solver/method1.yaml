# @package _global_
# Method 1 under its best preconditioner.
defaults:
  - override /method: schur
  - override /pc: C0_lambda_2vc
