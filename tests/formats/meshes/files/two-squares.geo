// The source of the .msh files in this folder, meshed by Gmsh 4.15 with the options that their names give.
// The -text and -binary files also hold the point field heat = 1 + 2x - 3y, on nodes numbered backwards.
// Two unit squares side by side. Groups overlap, and "inlet" names both a point and a curve.
Point(1) = {0, 0, 0, 1}; Point(2) = {1, 0, 0, 1}; Point(3) = {2, 0, 0, 1};
Point(4) = {2, 1, 0, 1}; Point(5) = {1, 1, 0, 1}; Point(6) = {0, 1, 0, 1};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Physical Point("inlet", 9) = {1};
Physical Curve("inlet", 1) = {6};
Physical Curve(2) = {6, 1, -2};
Physical Curve("seam", 3) = {7};
Physical Surface("both halves", 1) = {1, 2};
Physical Surface(7) = {2};
