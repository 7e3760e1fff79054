# @package _global_
defaults:
  - override /method: projection

repeats: 3  # too brief to time once
