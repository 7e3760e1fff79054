// A pipe of 2 mm radius and 6 mm length, in metres.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0.006, 0, 0, 0.002};
MeshSize{:} = 0.001;  Mesh.ElementOrder = 2;
