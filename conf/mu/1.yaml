# @package _global_
# One of the paper's three viscosities. The command line takes any other number too.
mu: 1
