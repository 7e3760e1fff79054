// A T mixer of square ducts. Its tetrahedra follow neither the flow nor the plane between its streams.
SetFactory("OpenCASCADE");
Box(1) = {0, -1.5, 0, 1, 3, 1};
Box(2) = {0, -0.5, 0, 5, 1, 1};
BooleanUnion{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeMax = 0.3;
