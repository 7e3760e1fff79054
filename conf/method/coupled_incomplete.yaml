# @package _global_
# Method 2 with the incomplete factorisation, which saves one velocity solve.
method: coupled_incomplete
