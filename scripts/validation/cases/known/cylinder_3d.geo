// Their 3D channel, likewise.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2.5, 0.41, 0.41};  Cylinder(2) = {0.5, 0.2, 0, 0, 0, 0.41, 0.05};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Physical Surface("cylinder") = Surface In BoundingBox{0.4, 0.1, -1, 0.6, 0.3, 1};
Physical Volume("fluid") = {3};
Mesh.MeshSizeMax = 0.12;  Mesh.MeshSizeFromCurvature = 10;  Mesh.ElementOrder = 2;
