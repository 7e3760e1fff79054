// The nozzle of nozzle.geo in space, with cells of the same size.
DefineConstant[h = 0.12];
SetFactory("OpenCASCADE");
Point(1) = {0, 0, 0};    Point(2) = {8, 0, 0};     Point(3) = {8, 0.5, 0};   Point(4) = {4, 0.5, 0};
Point(5) = {3, 0.5, 0};  Point(6) = {3, 1, 0};     Point(7) = {2, 1, 0};     Point(8) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Bezier(4) = {4:7};
Line(5) = {7, 8};  Line(6) = {8, 1};
Curve Loop(1) = {1:6};  Plane Surface(1) = {1};
Extrude {{1, 0, 0}, {0, 0, 0}, 2*Pi} { Surface{1}; }
Delete { Surface{1}; }
inlet() = Surface In BoundingBox{-0.01, -2, -2, 0.01, 2, 2};
outlet() = Surface In BoundingBox{7.99, -2, -2, 8.01, 2, 2};
wall() = Abs(Boundary{ Volume{1}; });  wall() -= inlet();  wall() -= outlet();
Physical Surface("inlet") = {inlet()};  Physical Surface("outlet") = {outlet()};
Physical Surface("wall") = {wall()};  Physical Volume("fluid") = {1};
Mesh.MeshSizeMax = h;  Mesh.ElementOrder = 2;
