// The unit disc. Each file is named by its order, as from: gmsh -2 -order 2 disc.geo -o disc-2.inp
// disc-3-incomplete.msh has Mesh.SecondOrderIncomplete = 1.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface(1) = {1};
Mesh.MeshSizeMin = 0.8;
Mesh.MeshSizeMax = 0.8;
