// An elliptic tube with the semi-axes 3 and 2 mm, and 6 mm long, in metres.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.003, 0.002};
Rotate {{0, 1, 0}, {0, 0, 0}, Pi/2} { Surface{1}; }
Extrude {0.006, 0, 0} { Surface{1}; }
Mesh.MeshSizeMax = 0.0012;  Mesh.ElementOrder = 2;
