// The unit square. Cells are smallest at the ends of the lid, where the velocity jumps.
Point(1) = {0, 0, 0};  Point(2) = {1, 0, 0};  Point(3) = {1, 1, 0};  Point(4) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("lid") = {3};
Physical Curve("walls") = {1, 2, 4};
Physical Surface("fluid") = {1};

Field[1] = MathEval;
Field[1].F = "0.0003 + 0.2*Sqrt(Min(x, 1 - x)^2 + (1 - y)^2)";
Field[2] = MathEval;
Field[2].F = "Min(0.012 + 0.1*Min(Min(x, 1 - x), Min(y, 1 - y)), 0.03)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
