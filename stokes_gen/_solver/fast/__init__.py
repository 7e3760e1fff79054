"""The default method: flexible GMRES on the kernels, with one cheap pass for each block."""
