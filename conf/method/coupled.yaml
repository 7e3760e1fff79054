# @package _global_
# The paper's Method 2: GMRES on the whole system, with a block factorisation of pc and velocity_pc.
method: coupled
