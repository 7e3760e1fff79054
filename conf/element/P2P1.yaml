# @package _global_
# Taylor–Hood: quadratic velocities and linear pressures.
element: P2P1
