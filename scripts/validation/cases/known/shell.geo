// The gap between spheres of the radii 1 and 3.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 3};  Sphere(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Mesh.MeshSizeMax = 1.2;  Mesh.MeshSizeFromCurvature = 12;  Mesh.ElementOrder = 2;
