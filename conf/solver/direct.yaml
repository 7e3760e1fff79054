# @package _global_
defaults:
  - override /method: direct

repeats: 3  # too brief to time once
