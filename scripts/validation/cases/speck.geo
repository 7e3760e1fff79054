// A channel with a speck of cells that are `finer` times smaller than the rest, in midstream.
DefineConstant[finer = 100];
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Point(10) = {0.7, 0.5, 0};
Point{10} In Surface{1};
Field[1] = MathEval;
Field[1].F = Sprintf("Min(0.05, 0.05/%g + 0.5*Sqrt((x - 0.7)^2 + (y - 0.5)^2))", finer);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
