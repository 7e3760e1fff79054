// A channel with five elliptic posts, in curved cells that grow away from them.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.5, 0.8};
For k In {1:5}
  Disk(1 + k) = {0.25*k, 0.4 + 0.18*(-1)^k, 0, 0.09, 0.04};
EndFor
BooleanDifference{Surface{1}; Delete;}{Surface{2:6}; Delete;}
Mesh.MeshSizeFromCurvature = 60;
Mesh.MeshSizeMax = 0.025;
Mesh.ElementOrder = 2;
