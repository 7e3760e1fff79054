// The 3D channel of Schäfer and Turek (1996), with a circular cylinder from wall to wall.
length = 2.5;  height = 0.41;
cx = 0.5;  cy = 0.2;  radius = 0.05;  ring = 0.15;

Point(1) = {0, 0, 0};            Point(2) = {length, 0, 0};
Point(3) = {length, height, 0};  Point(4) = {0, height, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};

Point(5) = {cx, cy, 0};
Point(6) = {cx + radius, cy, 0};  Point(7) = {cx, cy + radius, 0};
Point(8) = {cx - radius, cy, 0};  Point(9) = {cx, cy - radius, 0};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 8};  Circle(7) = {8, 5, 9};  Circle(8) = {9, 5, 6};

// The lift is 0.15% of the drag, so an uneven mesh would show in it. The triangles in a box around
// the cylinder are therefore mirrored, and all are drawn out along the cylinder.
Point(10) = {cx + ring, cy, 0};         Point(11) = {cx + ring, cy + ring, 0};
Point(12) = {cx - ring, cy + ring, 0};  Point(13) = {cx - ring, cy, 0};
Point(14) = {cx - ring, cy - ring, 0};  Point(15) = {cx + ring, cy - ring, 0};
Line(9) = {10, 11};   Line(10) = {11, 12};  Line(11) = {12, 13};
Line(12) = {13, 14};  Line(13) = {14, 15};  Line(14) = {15, 10};
Line(15) = {6, 10};   Line(16) = {13, 8};

Curve Loop(1) = {1:4};  Curve Loop(2) = {9:14};
Curve Loop(3) = {15, 9, 10, 11, 16, -6, -5};  Curve Loop(4) = {-15, -8, -7, -16, 12, 13, 14};
Plane Surface(1) = {1, 2};  Plane Surface(2) = {3};  Plane Surface(3) = {4};
Periodic Surface{3} = {2} Affine{1, 0, 0, 0,  0, -1, 0, 2*cy,  0, 0, 1, 0,  0, 0, 0, 1};
Extrude {0, 0, height} { Surface{1:3}; Layers{ {1, 5, 1}, {0.1, 0.9, 1} }; }

gap = 1e-6;
inlet() = Surface In BoundingBox{-gap, -1, -1, gap, 1, 1};
outlet() = Surface In BoundingBox{length - gap, -1, -1, length + gap, 1, 1};
cylinder() = Surface In BoundingBox{0.44, 0.14, -1, 0.56, 0.26, 1};
walls() = Abs(CombinedBoundary{ Volume{:}; });
walls() -= {inlet(), outlet(), cylinder()};

Physical Surface("inlet") = inlet();
Physical Surface("outlet") = outlet();
Physical Surface("walls") = walls();
Physical Surface("cylinder") = cylinder();
Physical Volume("fluid") = Volume{:};

// Cells grow away from the cylinder.
Field[1] = MathEval;
Field[1].F = "Min(0.009 + 0.2*(Sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05), 0.08)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;  // Curved cells follow the cylinder.
