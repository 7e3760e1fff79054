"""The methods and preconditioners of Creff and Guermond, made of PETSc's parts."""
