// The 3D channel of Schäfer and Turek (1996), with a circular cylinder from wall to wall.
SetFactory("OpenCASCADE");
height = 0.41;  gap = 1e-6;

Box(1) = {0, 0, 0, 2.5, height, height};
Cylinder(2) = {0.5, 0.2, 0, 0, 0, height, 0.05};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

inlet() = Surface In BoundingBox{-gap, -1, -1, gap, 1, 1};
outlet() = Surface In BoundingBox{2.5 - gap, -1, -1, 2.5 + gap, 1, 1};
cylinder() = Surface In BoundingBox{0.4, 0.1, -1, 0.6, 0.3, 1};
walls() = Surface{:};
walls() -= {inlet(), outlet(), cylinder()};

Physical Surface("inlet") = inlet();
Physical Surface("outlet") = outlet();
Physical Surface("walls") = walls();
Physical Surface("cylinder") = cylinder();
Physical Volume("fluid") = {3};

// Cells grow away from the cylinder.
Field[1] = MathEval;
Field[1].F = "Min(0.018 + 0.25*(Sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05), 0.08)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;  // Curved cells follow the cylinder.
