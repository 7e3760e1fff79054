// A round nozzle of the radii 1 and 0.5, as a half plane.
DefineConstant[h = 0.12];
SetFactory("OpenCASCADE");
Point(1) = {0, 0, 0};    Point(2) = {8, 0, 0};     Point(3) = {8, 0.5, 0};   Point(4) = {4, 0.5, 0};
Point(5) = {3, 0.5, 0};  Point(6) = {3, 1, 0};     Point(7) = {2, 1, 0};     Point(8) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Bezier(4) = {4:7};
Line(5) = {7, 8};  Line(6) = {8, 1};
Curve Loop(1) = {1:6};  Plane Surface(1) = {1};
Physical Curve("inlet") = {6};  Physical Curve("outlet") = {2};  Physical Curve("wall") = {3:5};
Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = h;  Mesh.ElementOrder = 2;
