// A unit cube, periodic in x and y, whose cells thin out towards the floor.
DefineConstant[ across = 6, layers = 24, first = 0.002 ];  // the numbers of cells, and the first one's height
Point(1) = {0, 0, 0};
x() = Extrude{1, 0, 0}{ Point{1}; Layers{across}; };
y() = Extrude{0, 1, 0}{ Curve{x(1)}; Layers{across}; };
growth = 2;
For step In {1 : 200}  // Find the growth at which the layers fill the cube.
  growth = (1 + (growth - 1) / first)^(1 / layers);
EndFor
For k In {1 : layers}
  ones(k - 1) = 1;  heights(k - 1) = (growth^k - 1) / (growth^layers - 1);
EndFor
z() = Extrude{0, 0, 1}{ Surface{y(1)}; Layers{ones(), heights()}; Recombine; };
Physical Volume("fluid") = {z(1)};
Physical Surface("floor") = {y(1)};
Physical Surface("top") = {z(0)};
Physical Surface("south") = {z(2)};
Physical Surface("east") = {z(3)};
Physical Surface("north") = {z(4)};
Physical Surface("west") = {z(5)};
