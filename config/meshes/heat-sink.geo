// An aluminium heat sink with three fins, and a round copper slug in its base. Lengths are in metres; y is up.
// Mesh it with: gmsh -3 heat-sink.geo

SetFactory("OpenCASCADE");
width = 0.06; depth = 0.04; base = 0.008; fin = 0.004; height = 0.03; radius = 0.012; e = 1e-5;

Box(1) = {0, 0, 0, width, base, depth};
For i In {0:2}
  Box(2 + i) = {i*(width - fin)/2, base, 0, fin, height - base, depth};
EndFor
BooleanUnion(5) = {Volume{1}; Delete;}{Volume{2:4}; Delete;};
Cylinder(6) = {0.018, 0, depth/2, 0, 0.005, 0, radius};
BooleanFragments{Volume{5, 6}; Delete;}{}

slug() = Volume In BoundingBox{e, -e, e, width - e, base, depth - e};
body() = Volume{:};
body() -= slug();
underside() = Surface In BoundingBox{-e, -e, -e, width + e, e, depth + e};
contact() = Surface In BoundingBox{e, -e, e, width - e, e, depth - e};
cooled() = Abs(CombinedBoundary{Volume{:};});
cooled() -= underside();
underside() -= contact();

Physical Volume("aluminium") = {body()};
Physical Volume("copper") = {slug()};
Physical Surface("contact") = {contact()};
Physical Surface("underside") = {underside()};
Physical Surface("cooled") = {cooled()};

// Second order keeps the slug round, on every level.
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 2;
Mesh.MeshSizeMin = 0.008;
Mesh.MeshSizeMax = 0.012;
Mesh.MinimumCirclePoints = 10;
Mesh.MshFileVersion = 4.1;
