// A channel that narrows, in rows of cells that flatten toward its lower wall.
Point(1) = {0, 0, 0};  Point(2) = {1.6, 0.25, 0};  Point(3) = {1.6, 0.5, 0};  Point(4) = {0, 0.8, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 91;
Transfinite Curve{2, 4} = 51 Using Progression 1.1;
Transfinite Surface{1};
