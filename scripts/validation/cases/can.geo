// A can of radius 1 and height 1 along x: its half plane, or an eighth of it in space.
// The cells thin out towards the floor, the lid and the side.
DefineConstant[ dimension = 2, along = 25, across = 17, around = 3 ];
Point(1) = {0, 0, 0};  Point(2) = {1, 0, 0};  Point(3) = {1, 1, 0};  Point(4) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {3, 2};  Line(3) = {4, 3};  Line(4) = {4, 1};
Curve Loop(1) = {1, -2, -3, 4};  Plane Surface(1) = {1};
Transfinite Curve{1, 3} = along Using Bump 0.03;
Transfinite Curve{2, 4} = across Using Progression 1.2;
Transfinite Surface{1};
If (dimension == 2)
  Physical Curve("floor") = {4};  Physical Curve("lid") = {2};  Physical Curve("side") = {3};
  Physical Surface("fluid") = {1};
Else
  s() = Extrude{{1, 0, 0}, {0, 0, 0}, Pi / 4}{ Surface{1}; Layers{around}; Recombine; };
  Physical Surface("lid") = {s(2)};  Physical Surface("side") = {s(3)};
  Physical Surface("floor") = {s(4)};
  Physical Surface("a") = {1};  Physical Surface("b") = {s(0)};
  Physical Volume("fluid") = {s(1)};
  Mesh.ElementOrder = 2;
EndIf
