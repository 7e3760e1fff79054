"""A case on a mesh as one nonlinear problem: its terms, their data, its residual and its norm."""
