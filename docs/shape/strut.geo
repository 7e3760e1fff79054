// A strut in a wide stream. Its section always has the area of a circle of diameter 1.
SetFactory("OpenCASCADE");
DefineConstant[length = 1, taper = 0, fullness = 0];
width = 1/(length*(1 + fullness/4));

count = 48;
For k In {0:count - 1}
  c = Cos(2*Pi*k/count);  s = Sin(2*Pi*k/count);
  Point(10 + k) = {length/2*c, width/2*s*(1 - taper*c + fullness*c^2), 0};
EndFor
Spline(5) = {10:9 + count, 10};

Point(1) = {-8, -8, 0};  Point(2) = {16, -8, 0};  Point(3) = {16, 8, 0};  Point(4) = {-8, 8, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};  Curve Loop(2) = {5};  Plane Surface(1) = {1, 2};

Physical Curve("inlet") = {4};     Physical Curve("outlet") = {2};
Physical Curve("sides") = {1, 3};  Physical Curve("strut") = {5};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 1.5;  Mesh.MeshSizeMin = 0.01;  Mesh.MeshSizeFromCurvature = 24;
MeshSize{10:9 + count} = 0.08;
Mesh.ElementOrder = 2;
