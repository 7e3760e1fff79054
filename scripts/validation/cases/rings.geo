// The gap between cylinders of radius 1 and 2, or some sixths of it, in two regions.
// All sixths have the same mesh.
DefineConstant[ sixths = 6, h = 0.15 ];
a = Pi / 3;
Point(1) = {0, 0, 0, h};
For k In {0 : Min(sixths, 5)}
  For j In {0 : 2}
    Point(10 + 10*k + j) = {(1 + j/2) * Cos(k*a), (1 + j/2) * Sin(k*a), 0, h};
  EndFor
  Line(10 + 10*k) = {10 + 10*k, 11 + 10*k};
  Line(11 + 10*k) = {11 + 10*k, 12 + 10*k};
EndFor
For k In {0 : sixths - 1}
  this = 10 + 10*k; next = 10 + 10*((k + 1) % 6);
  For j In {0 : 2}
    Circle(100 + this + j) = {this + j, 1, next + j};
  EndFor
  For j In {0 : 1}
    Curve Loop(this + j) = {this + j, 101 + this + j, -(next + j), -(100 + this + j)};
    Plane Surface(this + j) = {this + j};
  EndFor
EndFor
Periodic Curve{20, 21} = {10, 11} Rotate{{0, 0, 1}, {0, 0, 0}, a};
For k In {1 : sixths - 1}
  Periodic Surface{10 + 10*k, 11 + 10*k} = {10, 11} Rotate{{0, 0, 1}, {0, 0, 0}, k*a};
EndFor
Physical Curve("rotor") = {110 : 100 + 10*sixths : 10};
Physical Curve("stator") = {112 : 102 + 10*sixths : 10};
Physical Surface("inner") = {10 : 10*sixths : 10};
Physical Surface("outer") = {11 : 1 + 10*sixths : 10};
If (sixths < 6)
  Physical Curve("a") = {10, 11};
  Physical Curve("b") = {10 + 10*sixths, 11 + 10*sixths};
EndIf
Mesh.ElementOrder = 2;
