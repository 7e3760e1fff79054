// A ball off the axis of a duct, in curved cells.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1.4, 0.7, 0.6};
Sphere(2) = {0.5, 0.3, 0.32, 0.16};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeFromCurvature = 22;
Mesh.MeshSizeMax = 0.075;
Mesh.ElementOrder = 2;
