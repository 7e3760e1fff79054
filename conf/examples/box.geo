// The unit square, with small cells along the sides, where the thermal boundary layers lie.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Surface("fluid") = {1};

Field[1] = MathEval;
Field[1].F = "Min(0.01 + 0.15*Min(Min(x, 1 - x), Min(y, 1 - y)), 0.035)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
