# @package _global_
# λ is the number in the name of pc, or 1 in the velocity problems.
lam: null
