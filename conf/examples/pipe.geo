// A round pipe along x, 2 mm wide and 6 mm long, in metres.
SetFactory("OpenCASCADE");
radius = 1e-3;  length = 6e-3;

Cylinder(1) = {0, 0, 0, length, 0, 0, radius};

Physical Surface("inlet") = {3};
Physical Surface("outlet") = {2};
Physical Surface("pipe") = {1};
Physical Volume("fluid") = {1};

Mesh.MeshSizeMax = radius / 3;
Mesh.ElementOrder = 2;  // Curved cells follow the wall.
