// Driver and Seegmiller's step, of height 1. The walls begin at x = -110, and slip before that.
DefineConstant[fineness = 1];
xs[] = {-130, -110, 0, 0, 50, 50, -110, -130};
ys[] = {1, 1, 1, 0, 0, 9, 9, 9};
For k In {0:7}
  Point(k + 1) = {xs[k], ys[k], 0};
EndFor
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Curve Loop(1) = {1:8}; Plane Surface(1) = {1};
Physical Curve("ahead") = {1, 7}; Physical Curve("walls") = {2, 3, 6}; Physical Curve("floor") = {4};
Physical Curve("outlet") = {5}; Physical Curve("inlet") = {8}; Physical Surface("fluid") = {1};

// The cells are small at the edge, in the eddy behind it, and where the walls begin.
Field[1] = MathEval;
Field[1].F = Sprintf("min(0.04 + 0.25*sqrt(x^2 + (y - 1)^2), 2)/%g", fineness);
Field[2] = MathEval;
Field[2].F = Sprintf("(0.25 + 0.25*sqrt(max(abs(x - 4) - 4, 0)^2 + max(y - 1.3, 0)^2))/%g", fineness);
Field[3] = MathEval;
Field[3].F = Sprintf("(0.1 + 0.3*sqrt((x + 110)^2 + (abs(y - 5) - 4)^2))/%g", fineness);
Field[4] = Min;
Field[4].FieldsList = {1:3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
