// A closed tank of the standard proportions, in metres: as high as it is wide, with four baffles a
// tenth of its width, and a Rushton turbine a third of its width at a third of its height.
// The disc, the six blades and the baffles are thin walls. The shaft is left out.
SetFactory("OpenCASCADE");
DefineConstant[ near = 0.0075, far = 0.035 ];  // the cells' size on the turbine, and far from it
T = 0.3;  D = T / 3;  C = T / 3;  e = 1e-6;

Cylinder(1) = {0, 0, 0, 0, 0, T, T / 2};
Cylinder(2) = {0, 0, C - 0.35 * D, 0, 0, 0.7 * D, 0.8 * D};  // the region that turns
Disk(100) = {0, 0, C, 3 * D / 8};
For k In {0 : 5}
  Rectangle(101 + k) = {D / 4, -D / 10, 0, D / 4, D / 5};
  Rotate {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Surface{101 + k}; }
  Rotate {{0, 0, 1}, {0, 0, 0}, (k + 0.25) * Pi / 3} { Surface{101 + k}; }
  Translate {0, 0, C} { Surface{101 + k}; }
EndFor
For k In {0 : 3}
  Rectangle(111 + k) = {0.4 * T, 0, 0, 0.1 * T, T};
  Rotate {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Surface{111 + k}; }
  Rotate {{0, 0, 1}, {0, 0, 0}, k * Pi / 2} { Surface{111 + k}; }
EndFor
BooleanFragments{ Volume{1, 2}; Surface{100 : 106, 111 : 114}; Delete; }{}

r = 0.8 * D + e;
rotor() = Volume In BoundingBox{-r, -r, 0, r, r, T};
bulk() = Volume{:};  bulk() -= rotor();
turbine() = Surface In BoundingBox{-0.6 * D, -0.6 * D, C - D / 5, 0.6 * D, 0.6 * D, C + D / 5};
baffles() = Surface In BoundingBox{-T, -e, -e, T, e, T + e};
baffles() += Surface In BoundingBox{-e, -T, -e, e, T, T + e};
Physical Volume("rotor") = rotor();
Physical Volume("bulk") = bulk();
Physical Surface("turbine") = turbine();
Physical Surface("baffles") = baffles();
Physical Surface("tank") = Abs(CombinedBoundary{ Volume{:}; });

Field[1] = Distance;  Field[1].SurfacesList = {turbine()};
Field[2] = Threshold;  Field[2].InField = 1;
Field[2].SizeMin = near;  Field[2].SizeMax = far;  Field[2].DistMin = 0;  Field[2].DistMax = 0.6 * D;
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;  Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 2;
