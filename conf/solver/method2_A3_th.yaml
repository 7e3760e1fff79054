# @package _global_
# Method 2, with the same kind of inner solve in both blocks.
defaults:
  - override /method: coupled
  - override /pc: C0_lambda_th
  - override /velocity_pc: A3_th
