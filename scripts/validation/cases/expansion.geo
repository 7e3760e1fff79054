// A channel of half height 1 that widens suddenly to three times that. The mesh is mirrored, since
// an uneven one would turn the pitchfork into a smooth change.
Point(1) = {-6, 0, 0};  Point(2) = {80, 0, 0};
Point(3) = {80, 3, 0};  Point(4) = {0, 3, 0};  Point(5) = {0, 1, 0};  Point(6) = {-6, 1, 0};
Point(7) = {80, -3, 0};  Point(8) = {0, -3, 0};  Point(9) = {0, -1, 0};  Point(10) = {-6, -1, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 5};  Line(5) = {5, 6};  Line(6) = {6, 1};
Line(7) = {2, 7};  Line(8) = {7, 8};  Line(9) = {8, 9};  Line(10) = {9, 10};  Line(11) = {10, 1};
Curve Loop(1) = {1:6};  Curve Loop(2) = {1, 7:11};
Plane Surface(1) = {1};  Plane Surface(2) = {2};
Periodic Surface{2} = {1} Affine{1, 0, 0, 0,  0, -1, 0, 0,  0, 0, 1, 0,  0, 0, 0, 1};

Physical Curve("inlet") = {6, 11};
Physical Curve("outlet") = {2, 7};
Physical Curve("walls") = {3:5, 8:10};
Physical Surface("fluid") = {1, 2};

Field[1] = MathEval;
Field[1].F = "Min(0.01 + 0.25*Sqrt(x^2 + (Fabs(y) - 1)^2), 0.3 + 0.008*Fabs(x))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
