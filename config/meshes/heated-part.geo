// A steel plate with a round cooling hole and a copper insert.
// Mesh it with: gmsh -2 heated-part.geo

size = 0.125;

// The plate, 2 x 1
Point(1) = {0, 0, 0, size};
Point(2) = {2, 0, 0, size};
Point(3) = {2, 1, 0, size};
Point(4) = {0, 1, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};

// The hole, of radius 0.2. Refinement keeps edges straight, so it is meshed more finely: 24 edges.
Point(5) = {1.4, 0.5, 0, size};
Point(6) = {1.6, 0.5, 0, size};
Point(7) = {1.4, 0.7, 0, size};
Point(8) = {1.2, 0.5, 0, size};
Point(9) = {1.4, 0.3, 0, size};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};
Transfinite Curve{5:8} = 7;
Curve Loop(2) = {5:8};

// The insert, 0.4 x 0.5
Point(10) = {0.4, 0.25, 0, size};
Point(11) = {0.8, 0.25, 0, size};
Point(12) = {0.8, 0.75, 0, size};
Point(13) = {0.4, 0.75, 0, size};
Line(9) = {10, 11};
Line(10) = {11, 12};
Line(11) = {12, 13};
Line(12) = {13, 10};
Curve Loop(3) = {9:12};

Plane Surface(1) = {1, 2, 3};
Plane Surface(2) = {3};

Physical Surface("steel", 1) = {1};
Physical Surface("copper", 2) = {2};
Physical Curve("hole", 3) = {5:8};
Physical Curve("base", 4) = {4};
Physical Curve("skin", 5) = {1:3};

Mesh.MshFileVersion = 4.1;
