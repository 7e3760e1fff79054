// The fluid above a plate from x = 0 to 1, in cells that shrink towards its leading edge and its face.
ends[] = {-0.3, 0, 1};
For k In {0:2}
  Point(1 + k) = {ends[k], 0, 0};
  Point(4 + k) = {ends[k], 0.5, 0};
  Line(1 + k) = {1 + k, 4 + k};
EndFor
Line(4) = {2, 1}; Line(5) = {5, 4}; Line(6) = {2, 3}; Line(7) = {5, 6};
Curve Loop(1) = {-4, 2, 5, -1}; Curve Loop(2) = {6, 3, -7, -2};
Plane Surface(1) = {1}; Plane Surface(2) = {2};
Transfinite Curve{1:3} = 41 Using Progression 1.22;
Transfinite Curve{4, 5} = 13 Using Progression 1.4;
Transfinite Curve{6, 7} = 37 Using Progression 1.12;
Transfinite Surface{1, 2};
