# @package _global_
# Pressure correction: a split step, which does not solve the coupled system.
method: projection
