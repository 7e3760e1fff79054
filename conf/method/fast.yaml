# @package _global_
# The default: matrix-free GMRES on the whole system, with multigrid for each block.
method: fast
