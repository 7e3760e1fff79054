// The gap between cylinders of the radii 1 and 2, over one wavelength of Taylor's vortices.
length = 2*Pi/3.16;
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 1, 0, length, 1};
Periodic Curve{2} = {4} Translate{length, 0, 0};

Physical Curve("inner") = {1};
Physical Curve("right") = {2};
Physical Curve("outer") = {3};
Physical Curve("left") = {4};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.08;
