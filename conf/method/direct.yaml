# @package _global_
# A sparse factorisation by MUMPS.
method: direct
