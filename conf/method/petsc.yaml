# @package _global_
# The assembled system under your own PETSc options alone, as in petsc='-pc_type lu'.
method: petsc
