// A cylinder of diameter 1 in an open stream, on the domain of Sipp and Lebedev (2007).
SetFactory("OpenCASCADE");
Rectangle(1) = {-60, -30, 0, 260, 60};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

Physical Curve("inlet") = Curve In BoundingBox{-61, -31, -1, -59, 31, 1};
Physical Curve("outlet") = Curve In BoundingBox{199, -31, -1, 201, 31, 1};
Physical Curve("sides") = {Curve In BoundingBox{-61, -31, -1, 201, -29, 1},
                           Curve In BoundingBox{-61, 29, -1, 201, 31, 1}};
Physical Curve("cylinder") = Curve In BoundingBox{-1, -1, -1, 1, 1, 1};
Physical Surface("fluid") = {3};

// Cells grow away from the cylinder, and slowly down the wake.
Field[1] = MathEval;
Field[1].F = "0.08 + 0.2*(Sqrt(x^2 + y^2) - 0.5)";
Field[2] = MathEval;
Field[2].F = "0.2 + 0.015*Fabs(x) + 0.25*Max(0, -x) + 0.25*Max(0, Fabs(y) - 1 - 0.02*Fabs(x))";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;  // Curved cells follow the circle.
