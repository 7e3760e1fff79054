// A channel of height 1 behind a step of half that height. It starts at the step.
Point(1) = {0, -0.5, 0};  Point(2) = {30, -0.5, 0};  Point(3) = {30, 0.5, 0};
Point(4) = {0, 0.5, 0};   Point(5) = {0, 0, 0};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3, 5};
Physical Surface("fluid") = {1};

// Cells are smallest at the step's edge, and grow behind the second bubble.
Field[1] = MathEval;
Field[1].F = "Min(0.01 + 0.1*Sqrt(x^2 + y^2), 0.06 + 0.01*Max(x - 12, 0))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
