// One of the six passages of a plane centrifugal impeller, in metres. The blade is a thin wall
// that is swept backwards, and the two periodic faces are swept like it.
DefineConstant[ blades = 6, h = 0.001 ];
inlet = 0.012;  outlet = 0.06;  leading = 0.018;  trailing = 0.045;  pitch = 2 * Pi / blades;
sweep = 1.2;  // The angle falls by this for each unit of log(r).
Point(1) = {0, 0, 0, h};
For k In {0 : 12}
  r = inlet * (outlet / inlet)^(k / 12);  a = -sweep * Log(r / inlet) + pitch / 2;
  Point(100 + k) = {r * Cos(a), r * Sin(a), 0, h * (1 + k / 8)};
  r = leading * (trailing / leading)^(k / 12);  a = -sweep * Log(r / inlet) + pitch;
  Point(200 + k) = {r * Cos(a), r * Sin(a), 0, 0.7 * h};
  r = inlet * (outlet / inlet)^(k / 12);  a = -sweep * Log(r / inlet) + 1.5 * pitch;
  Point(300 + k) = {r * Cos(a), r * Sin(a), 0, h * (1 + k / 8)};
EndFor
Spline(1) = {100 : 112};  Circle(2) = {112, 1, 312};  Spline(3) = {300 : 312};  Circle(4) = {100, 1, 300};
Spline(5) = {200 : 212};
Curve Loop(1) = {1, 2, -3, -4};  Plane Surface(1) = {1};  Curve{5} In Surface{1};
Periodic Curve{3} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, pitch};
Physical Curve("behind") = {1};  Physical Curve("ahead") = {3};
Physical Curve("inlet") = {4};  Physical Curve("outlet") = {2};  Physical Curve("blade") = {5};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = 2;
