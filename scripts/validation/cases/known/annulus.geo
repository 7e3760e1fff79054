// The gap between circles of the radii 1 and 2.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2};  Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
MeshSize{:} = 0.4;  Mesh.ElementOrder = 2;
