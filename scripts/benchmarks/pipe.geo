// A pipe of radius 1/2 and length 2, in curved cells that flatten toward the wall.
// Whoever runs it first sets the cells' length `size`, and their `aspect` ratio at the wall.
growth = 1.4;
Mesh.ElementOrder = 2;
Mesh.MeshSizeMax = size;

Point(1) = {0, 0, 0};
layers = Ceil(Log(0.4*aspect)/Log(growth));
r = 0.5;
For i In {0:layers}
  For k In {0:3}
    Point(4*i + k + 2) = {0, r*Cos(k*Pi/2), r*Sin(k*Pi/2)};
  EndFor
  For k In {0:3}
    Circle(8*i + k + 1) = {4*i + k + 2, 1, 4*i + (k + 1)%4 + 2};
    Transfinite Curve{8*i + k + 1} = Round(Pi/4/size) + 1;
  EndFor
  r -= size/aspect*growth^i;
EndFor
For i In {0:layers - 1}
  For k In {0:3}
    Line(8*i + k + 5) = {4*i + k + 2, 4*i + k + 6};
    Transfinite Curve{8*i + k + 5} = 2;
  EndFor
  For k In {0:3}
    Curve Loop(4*i + k + 1) = {8*i + k + 1, 8*i + (k + 1)%4 + 5, -(8*i + k + 9), -(8*i + k + 5)};
    Plane Surface(4*i + k + 1) = {4*i + k + 1};
    Transfinite Surface{4*i + k + 1};
    Recombine Surface{4*i + k + 1};
  EndFor
EndFor
Curve Loop(4*layers + 1) = {8*layers + 1:8*layers + 4};
Plane Surface(4*layers + 1) = {4*layers + 1};
Extrude {2, 0, 0} { Surface{:}; Layers{Round(2/size)}; Recombine; }
