// Half of the unit cube, up to its plane of symmetry z = 0.5. Cells are thin at the walls.
Point(1) = {0, 0, 0};  Point(2) = {1, 0, 0};  Point(3) = {1, 1, 0};  Point(4) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1:4} = 29 Using Bump 0.04;
Transfinite Surface{1} AlternateLeft;  // A diagonal leads out of each corner.
out() = Extrude {0, 0, 0.5} { Surface{1}; Layers{ {1, 1, 1, 1, 5}, {0.025, 0.07, 0.15, 0.27, 1} }; };

Physical Surface("middle") = {out(0)};
Physical Surface("lid") = {out(4)};
Physical Surface("walls") = {1, out(2), out(3), out(5)};
Physical Volume("fluid") = {out(1)};
