// The NACA 0012 aerofoil of NASA's Turbulence Modeling Resource, with a far field at 500 chords.
DefineConstant[fineness = 1];
n = 200;
For i In {0:2*n - 1}
  x = (1 + Cos(Pi*i/n))/2;
  y = 0.298222773*Sqrt(Abs(x)) - 0.127125232*x - 0.357907906*x^2 + 0.291984971*x^3 - 0.105174606*x^4;
  Point(i + 1) = {x, (i > 0)*(i < n ? 1 : -1)*0.594689181*y, 0};
EndFor
Spline(1) = {1:2*n, 1};

Point(501) = {0, 500, 0}; Point(502) = {-500, 0, 0}; Point(503) = {0, -500, 0};
Point(504) = {500, -500, 0}; Point(505) = {500, 500, 0}; Point(506) = {0, 0, 0};
Circle(11) = {501, 506, 502}; Circle(12) = {502, 506, 503};
Line(13) = {503, 504}; Line(14) = {504, 505}; Line(15) = {505, 501};
Curve Loop(1) = {11:15}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};
Physical Curve("aerofoil") = {1}; Physical Curve("far") = {11, 12, 13, 15};
Physical Curve("outlet") = {14}; Physical Surface("fluid") = {1};

// The cells are small at the two edges, and grow with the distance from those and from the chord.
Field[1] = MathEval;
Field[1].F = Sprintf("(0.004 + 0.25*sqrt(x^2 + y^2))/%g", fineness);
Field[2] = MathEval;
Field[2].F = Sprintf("(0.006 + 0.3*sqrt((x - 1)^2 + y^2))/%g", fineness);
Field[3] = MathEval;
Field[3].F = Sprintf("(0.04 + 0.4*max(sqrt(y^2 + max(abs(x - 0.7) - 0.7, 0)^2) - 0.08, 0))/%g", fineness);
Field[4] = Min;
Field[4].FieldsList = {1:3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 2;
