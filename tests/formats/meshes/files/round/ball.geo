// The unit ball in two halves. Each file is named by its order, as from: gmsh -3 -order 2 ball.geo -o ball-2.inp
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1, 0, Pi/2};
Sphere(2) = {0, 0, 0, 1, -Pi/2, 0};
Coherence;
seam() = Surface In BoundingBox{-2, -2, -0.1, 2, 2, 0.1};
cap() = Surface In BoundingBox{-2, -2, -0.1, 2, 2, 2};
cap() -= seam();
Physical Volume("north", 1) = {1};
Physical Volume("south", 2) = {2};
Physical Surface("cap", 7) = {cap()};
Physical Surface("seam", 8) = {seam()};
Mesh.SaveElementTagType = 2;
Mesh.MeshSizeMin = 1;
Mesh.MeshSizeMax = 1;
