"""A case's boundary conditions and loads, brought onto a mesh."""
