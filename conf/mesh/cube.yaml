# The unit cube, in unstructured tetrahedra.
shape: cube
