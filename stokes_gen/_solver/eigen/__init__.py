"""The rightmost eigenvalues of a pencil, which is given by its products and shifted solves."""
