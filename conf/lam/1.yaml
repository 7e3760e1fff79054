# @package _global_
# One of the paper's three weights λ of the augmentation. The command line takes any other too.
lam: 1
