// The unit square, with a vertex in the middle of its floor.
Point(1) = {0, 0, 0};  Point(2) = {0.5, 0, 0};  Point(3) = {1, 0, 0};
Point(4) = {1, 1, 0};  Point(5) = {0, 1, 0};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
EndFor
Curve Loop(1) = {1:5};  Plane Surface(1) = {1};
MeshSize{:} = 0.125;
