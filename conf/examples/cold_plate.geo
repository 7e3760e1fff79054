// A channel above a plate, in millimetres. The cells are smallest where the water meets the plate.
DefineConstant[length = 40, gap = 1, thickness = 2];

Point(1) = {0, -thickness, 0, 0.8};  Point(2) = {length, -thickness, 0, 0.8};
Point(3) = {0, 0, 0, 0.08};          Point(4) = {length, 0, 0, 0.25};
Point(5) = {0, gap, 0, 0.25};        Point(6) = {length, gap, 0, 0.3};
Line(1) = {1, 2};  Line(2) = {3, 4};  Line(3) = {5, 6};
Line(4) = {1, 3};  Line(5) = {2, 4};  Line(6) = {3, 5};  Line(7) = {4, 6};
Curve Loop(1) = {1, 5, -2, -4};  Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -3, -6};  Plane Surface(2) = {2};

Physical Surface("copper") = {1};
Physical Surface("water") = {2};
Physical Curve("base") = {1};
Physical Curve("lid") = {3};
Physical Curve("inlet") = {6};
Physical Curve("outlet") = {7};
