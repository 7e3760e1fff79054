"""PETSc's solvers as the methods use them: options, shells, multigrid and clean-up."""
