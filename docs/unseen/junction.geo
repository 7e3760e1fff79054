// A channel with a closed side branch, in even cells.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.7, 0.3};
Rectangle(2) = {0.6, 0, 0, 0.2, 1.1};
BooleanUnion{Surface{1}; Delete;}{Surface{2}; Delete;}
Mesh.MeshSizeMax = 0.011;
