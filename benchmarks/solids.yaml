# The studies of `accuracy.py --solids`, as in studies.yaml.

x-objectives:
  cube: 0.37206
  fichera: 1.5205  # NGSolve, with 695,000 unknowns of order 4

studies:
  cube:
    title: A cube, with a bound whose border crosses the cells
    domain: {shape: box}
    control: {weight: 0.001, upper: 10}
    objective: {target: 1}
  fichera:
    title: Three re-entrant edges and their corner, with bounds
    domain: {shape: fichera}
    control: {weight: 0.001, lower: 0, upper: 10}
    objective: {target: 1}
