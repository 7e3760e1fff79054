// Two thin plates narrow a channel. The flow is singular at their four sharp corners.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Rectangle(2) = {0.5, 0, 0, 0.05, 0.15};  Rectangle(3) = {0.5, 0.26, 0, 0.05, 0.15};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2, 3}; Delete; };
Mesh.MeshSizeMax = 0.05;
