// The unit cube, in even cells for half a million dofs. Its lid is the side y = 1.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Physical Surface("lid") = {4};
Physical Surface("walls") = {1, 2, 3, 5, 6};
Physical Volume("fluid") = {1};
Mesh.MeshSizeMax = 0.0335;
