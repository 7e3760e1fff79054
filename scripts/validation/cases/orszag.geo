// One wavelength of a wave with the wavenumber 1, between walls at y = -1 and 1.
Point(1) = {0, -1, 0};  Point(2) = {2*Pi, -1, 0};  Point(3) = {2*Pi, 1, 0};  Point(4) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 33;
Transfinite Curve{2, 4} = 49 Using Bump 0.08;
Transfinite Surface{1} Alternate;

Physical Curve("walls") = {1, 3};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
Physical Surface("fluid") = {1};
