// Three quarters of a square, with the sharp corner at the origin.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};  Rectangle(2) = {0, -1, 0, 1, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
MeshSize{:} = 0.25;
