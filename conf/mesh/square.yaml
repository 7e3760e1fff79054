# The unit square, in unstructured triangles.
shape: square
