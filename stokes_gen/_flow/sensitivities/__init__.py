"""The derivatives of a steady flow's quantities in its parameters and in the shape of its walls."""
