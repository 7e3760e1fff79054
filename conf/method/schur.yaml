# @package _global_
# The paper's Method 1: GMRES on the pressure's Schur complement, preconditioned by pc.
method: schur
