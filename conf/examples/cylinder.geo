// The channel of Schäfer and Turek (1996), with a cylinder just below its centre line.
length = 2.2;  height = 0.41;
cx = 0.2;  cy = 0.2;  radius = 0.05;  ring = 0.1;

Point(1) = {0, 0, 0};            Point(2) = {length, 0, 0};
Point(3) = {length, height, 0};  Point(4) = {0, height, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};

Point(5) = {cx, cy, 0};
Point(6) = {cx + radius, cy, 0};  Point(7) = {cx, cy + radius, 0};
Point(8) = {cx - radius, cy, 0};  Point(9) = {cx, cy - radius, 0};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 8};  Circle(7) = {8, 5, 9};  Circle(8) = {9, 5, 6};

// The lift at Re = 20 is 0.2% of the drag, so an uneven mesh would show in it. The cells in a
// box around the cylinder are therefore mirrored.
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

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3};
Physical Curve("cylinder") = {5:8};
Physical Surface("fluid") = {1:3};

// Cells grow away from the cylinder, and slowly down the wake. They are smallest at its front and
// back, where the pressure is probed: the fluid is slow there, so they do not shorten the time step.
Field[1] = MathEval;
Field[1].F = "Min(0.0085 + 0.05*(Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05), 0.014 + 0.008*x)";
Field[2] = MathEval;
Field[2].F = "0.003 + 0.2*Sqrt((Fabs(x - 0.2) - 0.05)^2 + (y - 0.2)^2)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;  // Curved cells follow the circle.
