// A pipe of radius 1 and length 2 along x.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 2, 0, 0, 1};
Physical Surface("inlet") = {3};  Physical Surface("outlet") = {2};  Physical Surface("wall") = {1};
Physical Volume("fluid") = {1};
Mesh.MeshSizeMax = 0.16;  Mesh.ElementOrder = 2;
