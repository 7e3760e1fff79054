// A square of side 2 pi, whose opposite sides have the same nodes.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2*Pi, 2*Pi};
Periodic Curve{2} = {4} Translate{2*Pi, 0, 0};
Periodic Curve{3} = {1} Translate{0, 2*Pi, 0};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.15;
