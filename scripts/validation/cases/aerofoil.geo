// A NACA 0012 aerofoil of chord 1, whose wall cells are 300 times as long as they are thin.
n = 60;  along = 0.02;
For i In {0:2*n - 1}
  x = (1 + Cos(Pi*i/n))/2;
  y = 0.6*(0.2969*Sqrt(Abs(x)) - 0.126*x - 0.3516*x^2 + 0.2843*x^3 - 0.1036*x^4);
  Point(i + 1) = {x, (i < n ? y : -y), 0, along};
EndFor
Spline(1) = {1:n + 1};  Spline(2) = {n + 1:2*n, 1};

Point(201) = {-3, -3, 0, 0.5};  Point(202) = {6, -3, 0, 0.5};
Point(203) = {6, 3, 0, 0.5};    Point(204) = {-3, 3, 0, 0.5};
Line(11) = {201, 202};  Line(12) = {202, 203};  Line(13) = {203, 204};  Line(14) = {204, 201};
Curve Loop(1) = {11:14};  Curve Loop(2) = {1, 2};
Plane Surface(1) = {1, 2};

Physical Curve("aerofoil") = {1, 2};
Physical Curve("far") = {11, 13, 14};
Physical Curve("outlet") = {12};
Physical Surface("fluid") = {1};

Field[1] = BoundaryLayer;
Field[1].CurvesList = {1, 2};
Field[1].Size = along/300;
Field[1].Ratio = 1.25;
Field[1].Thickness = 0.05;
Field[1].FanPointsList = {1};
BoundaryLayer Field = 1;
