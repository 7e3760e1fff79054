// The half plane around a sphere of diameter 1. x runs along the axis, and y is the radius.
far = 30;

Point(1) = {0, 0, 0};     Point(2) = {-0.5, 0, 0};   Point(3) = {0, 0.5, 0};    Point(4) = {0.5, 0, 0};
Point(5) = {2*far, 0, 0};  Point(6) = {2*far, far, 0};  Point(7) = {-far, far, 0};  Point(8) = {-far, 0, 0};
Circle(1) = {2, 1, 3};  Circle(2) = {3, 1, 4};
Line(3) = {4, 5};  Line(4) = {5, 6};  Line(5) = {6, 7};  Line(6) = {7, 8};  Line(7) = {8, 2};
Curve Loop(1) = {1:7};  Plane Surface(1) = {1};

// The axis, curves 3 and 7, needs no name.
Physical Curve("sphere") = {1, 2};
Physical Curve("outlet") = {4};
Physical Curve("far") = {5};
Physical Curve("inlet") = {6};
Physical Surface("fluid") = {1};

// Cells grow away from the sphere, and slowly down its wake.
Field[1] = MathEval;
Field[1].F = "0.025 + 0.15*(Sqrt(x^2 + y^2) - 0.5)";
Field[2] = MathEval;
Field[2].F = "0.06 + 0.03*Fabs(x) + 0.3*Max(0, y - 0.7) + 0.3*Max(0, -x)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;  // Curved cells follow the sphere.
