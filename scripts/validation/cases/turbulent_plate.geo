// The fluid above a plate from x = 0 to 2, in cells that shrink towards its leading edge and its face.
DefineConstant[along = 24, across = 24, first = 8e-6];
ends[] = {-1/3, 0, 2};
For k In {0:2}
  Point(1 + k) = {ends[k], 0, 0};
  Point(4 + k) = {ends[k], 1, 0};
  Line(1 + k) = {1 + k, 4 + k};
EndFor
Line(4) = {2, 1}; Line(5) = {5, 4}; Line(6) = {2, 3}; Line(7) = {5, 6};
Curve Loop(1) = {-4, 2, 5, -1}; Curve Loop(2) = {6, 3, -7, -2};
Plane Surface(1) = {1}; Plane Surface(2) = {2};

growth = 2;  // This iteration finds the one with which the cells fill the height.
For k In {1:50}
  growth = (1 + (growth - 1)/first)^(1/across);
EndFor
Transfinite Curve{1:3} = across + 1 Using Progression growth;
Transfinite Curve{4, 5} = along/4 + 1 Using Progression 60^(4/along);
Transfinite Curve{6, 7} = 3*along/4 + 1 Using Progression 100^(4/(3*along));
Transfinite Surface{1, 2};

Physical Curve("inlet") = {1}; Physical Curve("outlet") = {3}; Physical Curve("ahead") = {4};
Physical Curve("plate") = {6}; Physical Curve("top") = {5, 7}; Physical Surface("fluid") = {1, 2};
