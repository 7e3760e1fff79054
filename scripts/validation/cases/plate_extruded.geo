Include "plate.geo";
Extrude{0, 0, 0.1}{Surface{1, 2}; Layers{2};}
