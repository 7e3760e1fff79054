// The channel of Schäfer and Turek (1996), with a cylinder just below its centre line.
length = 2.2;  height = 0.41;
cx = 0.2;  cy = 0.2;  radius = 0.05;

Point(1) = {0, 0, 0};            Point(2) = {length, 0, 0};
Point(3) = {length, height, 0};  Point(4) = {0, height, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};

Point(5) = {cx, cy, 0};
Point(6) = {cx + radius, cy, 0};  Point(7) = {cx, cy + radius, 0};
Point(8) = {cx - radius, cy, 0};  Point(9) = {cx, cy - radius, 0};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 8};  Circle(7) = {8, 5, 9};  Circle(8) = {9, 5, 6};

Curve Loop(1) = {1:4};  Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3};
Physical Curve("cylinder") = {5:8};
Physical Surface("fluid") = {1};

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
