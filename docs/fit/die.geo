// The upper half of a slit die, in metres: a channel of 8 mm narrows to one of 2 mm.
Point(1) = {-0.016, 0, 0};   Point(2) = {0.02, 0, 0};        Point(3) = {0.02, 0.001, 0};
Point(4) = {0, 0.001, 0};    Point(5) = {-0.006, 0.004, 0};  Point(6) = {-0.016, 0.004, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};
Line(4) = {4, 5};  Line(5) = {5, 6};  Line(6) = {6, 1};
Curve Loop(1) = {1:6};  Plane Surface(1) = {1};

Physical Curve("middle") = {1};  Physical Curve("outlet") = {2};
Physical Curve("wall") = {3:5};  Physical Curve("inlet") = {6};
Physical Surface("fluid") = {1};
MeshSize{1, 5, 6} = 0.001;  MeshSize{2, 3} = 0.0003;  MeshSize{4} = 0.00015;
