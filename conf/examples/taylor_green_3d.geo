// A cube of side 2 pi, whose opposite faces have the same nodes. Each small cube has six cells.
DefineConstant[cubes = 16];
SetFactory("OpenCASCADE");
Box(1) = {-Pi, -Pi, -Pi, 2*Pi, 2*Pi, 2*Pi};
Transfinite Curve{:} = cubes + 1;
Transfinite Surface{:};
Transfinite Volume{1};
Periodic Surface{2} = {1} Translate{2*Pi, 0, 0};
Periodic Surface{4} = {3} Translate{0, 2*Pi, 0};
Periodic Surface{6} = {5} Translate{0, 0, 2*Pi};

Physical Surface("left") = {1};
Physical Surface("right") = {2};
Physical Surface("front") = {3};
Physical Surface("back") = {4};
Physical Surface("bottom") = {5};
Physical Surface("top") = {6};
Physical Volume("fluid") = {1};
