// Half a section through a pipe, 2 cm wide and 60 cm long. The x axis is the pipe's.
SetFactory("OpenCASCADE");
DefineConstant[fineness = 1];
Rectangle(1) = {0, 0, 0, 0.6, 0.01};
Physical Curve("outlet") = {2}; Physical Curve("wall") = {3}; Physical Curve("inlet") = {4};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.01/fineness;
