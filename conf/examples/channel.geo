// A channel of length 2, between walls at y = -0.5 and 0.5.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -0.5, 0, 2, 1};
Periodic Curve{2} = {4} Translate{2, 0, 0};

Physical Curve("walls") = {1, 3};
Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.04;
