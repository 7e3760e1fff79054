// A short piece of half a channel: the wall is y = 0, and the centre is y = 1.
DefineConstant[across = 20, length = 1];
Point(1) = {0, 0, 0}; Point(2) = {length, 0, 0}; Point(3) = {length, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 4; Transfinite Curve{2, 4} = across + 1 Using Progression 100^(1/across);
Transfinite Surface{1};
Physical Curve("wall") = {1}; Physical Curve("right") = {2}; Physical Curve("centre") = {3};
Physical Curve("left") = {4}; Physical Surface("fluid") = {1};
