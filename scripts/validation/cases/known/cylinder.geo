// The channel of Schäfer and Turek (1996) as a plain geometry, with coarse cells.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2.2, 0.41};  Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Curve("cylinder") = Curve In BoundingBox{0.1, 0.1, -1, 0.3, 0.3, 1};
Physical Surface("fluid") = {3};
Mesh.MeshSizeMax = 0.08;  Mesh.MeshSizeFromCurvature = 16;  Mesh.ElementOrder = 2;
