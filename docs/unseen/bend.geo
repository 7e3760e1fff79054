// A duct with a sharp bend, in even cells.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1.3, 0.35, 0.3};
Box(2) = {0, 0, 0, 0.35, 1.1, 0.3};
BooleanUnion{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeMax = 0.05;
