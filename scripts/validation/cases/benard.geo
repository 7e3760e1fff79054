// One wavelength of the rolls with the wavenumber 3.117, in a layer of depth 1.
width = 2*Pi/3.117;
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, width, 1};
Periodic Curve{2} = {4} Translate{width, 0, 0};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.06;
