# @package _global_
# Taylor–Hood: cubic velocities and quadratic pressures.
element: P3P2
