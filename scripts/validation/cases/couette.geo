// The gap between circles of the radii 1 and 2.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 1};  Circle(2) = {0, 0, 0, 2};
Curve Loop(1) = {2};  Curve Loop(2) = {1};  Plane Surface(1) = {1, 2};
Physical Curve("rotor") = {1};  Physical Curve("shell") = {2};  Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.2;  Mesh.ElementOrder = 2;
