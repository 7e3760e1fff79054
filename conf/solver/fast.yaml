# @package _global_
defaults:
  - override /method: fast

repeats: 3  # too brief to time once
