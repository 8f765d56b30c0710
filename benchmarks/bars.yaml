# Problems that are hard on error bars, for bars.py.
studies:
  disc-target:
    domain: {cells: 4}
    control: {weight: 0.0001}
    objective: {target: 'where(hypot(x - 0.4, y - 0.55) < 0.2, 1, 0)'}
  spot:
    domain: {cells: 4}
    control: {weight: 0.001}
    equation: {source: 1e4*exp(-((x - 0.37)^2 + (y - 0.61)^2)/0.005^2)}
    objective: {target: 0}
  checkerboard-20:
    domain: {cells: 4, box: [-1, 1, -1, 1]}
    equation: {diffusion: {x*y > 0: 20, all: 1}}
    boundary: {dirichlet: left}
    control: {weight: 0.01}
    objective: {target: 1 + x}
  checkerboard-100:
    domain: {cells: 4, box: [-1, 1, -1, 1]}
    equation: {diffusion: {x*y > 0: 100, all: 1}}
    boundary: {value: x + y}
    control: {weight: 0.0001}
    objective: {target: 1}
  dirichlet-ends-in-an-edge:
    domain: {cells: 4}
    boundary: {dirichlet: y < 1e-9 and x < 0.37}
    control: {weight: 0.01, upper: 1.2}
    objective: {target: 1 + y}
  cut-control-and-observation:
    domain: {cells: 4}
    control: {weight: 0.0001, where: 'hypot(x-0.3,y-0.4) < 0.17', upper: 60}
    objective: {target: 1, where: x + 0.3*y > 0.61}
  round-inclusion:
    domain: {cells: 4}
    equation: {diffusion: {'hypot(x-0.45,y-0.5) < 0.23': 10, all: 1}}
    control: {weight: 0.001}
    objective: {target: 1}
  straight-interface:
    domain: {cells: 4}
    equation: {diffusion: {x < 0.37: 10, all: 1}}
    control: {weight: 0.001}
    objective: {target: 1}
  bang-bang-1e-7:
    domain: {cells: 4}
    control: {weight: 1.0e-07, lower: -1, upper: 1}
    objective: {target: sin(2*pi*x)*sin(2*pi*y) + 0.2}
  bang-bang-1e-5:
    domain: {cells: 4}
    control: {weight: 1.0e-05, lower: -1, upper: 1}
    objective: {target: sin(2*pi*x)*sin(2*pi*y) + 0.2}
  bang-bang-flux:
    domain: {cells: 4}
    equation: {reaction: 1}
    boundary: {dirichlet: none}
    control: {kind: neumann, weight: 1.0e-06, lower: -1, upper: 1}
    objective: {target: 3*cos(3*x+y)}
  layer-1e-4:
    domain: {cells: 4}
    equation: {diffusion: 0.0001, velocity: [1, 0]}
    boundary: {dirichlet: [left, right]}
    control: {weight: 0.1}
    objective: {target: 1}
  layer-1e-2:
    domain: {cells: 4}
    equation: {diffusion: 0.01, velocity: [1, 0.5]}
    control: {weight: 0.1, upper: 1}
    objective: {target: 1}
  plume:
    domain: {cells: 4}
    equation: {diffusion: 0.0001, velocity: [1, 0.3]}
    boundary: {dirichlet: [left, bottom], value: 'where(y > 0.3, 1, 0)'}
    control: {weight: 0.1, where: 0.25 < x < 0.5}
    objective: {target: 0.5, where: x > 0.75}
  reaction-layer:
    domain: {cells: 4}
    equation: {diffusion: 0.0001, reaction: 1}
    control: {weight: 0.1}
    objective: {target: 1 + x}
  dirichlet-bounds:
    domain: {cells: 4}
    control: {kind: dirichlet, weight: 0.01, lower: 0, upper: 0.8}
    objective: {target: 2*x*y + sin(3*x) - 0.3}
  dirichlet-lshape:
    domain: {shape: lshape}
    control: {kind: dirichlet, weight: 0.1}
    objective: {target: 1 + x}
  dirichlet-side:
    domain: {cells: 4}
    control: {kind: dirichlet, where: left, weight: 0.01}
    objective: {target: 1}
  dirichlet-inflow:
    domain: {cells: 4}
    equation: {diffusion: 0.05, velocity: [1, 0]}
    boundary: {dirichlet: left}
    control: {kind: dirichlet, where: left, weight: 0.01, upper: 1}
    objective: {target: 2*y, where: x > 0.5}
  insulated:
    domain: {cells: 4}
    boundary: {dirichlet: none}
    equation: {source: -1}
    control: {weight: 0.01, lower: 0, upper: 3}
    objective: {target: x*y}
  insulated-flux:
    domain: {cells: 4}
    equation: {source: x}
    control: {kind: neumann, weight: 0.01, upper: 0}
    objective: {target: x, observe: boundary}
  robin:
    domain: {cells: 4, box: [0, 0.2, 0, 0.1]}
    equation: {diffusion: 15}
    boundary: {dirichlet: none, transfer: 25, flux: 25*293}
    control: {kind: neumann, where: top, weight: 1.0e-07, lower: 0, upper: 6000}
    objective: {target: 350, observe: boundary, where: y < 1e-9 and x > 0.113}
  jumping-value:
    domain: {cells: 4}
    boundary: {value: 'where(x < 0.4 and y > 0.99, 1, 0)'}
    control: {weight: 0.001}
    objective: {target: 0.2}
  tiny-disc:
    domain: {cells: 4}
    equation: {source: 'where(hypot(x-0.31,y-0.62) < 0.004, 1e4, 0)'}
    control: {weight: 0.001}
    objective: {target: 0}
  ridge:
    domain: {cells: 4}
    equation: {source: 100*exp(-((x-0.37)/0.003)^2)}
    control: {weight: 0.001}
    objective: {target: 0}
  wavy:
    domain: {cells: 2}
    control: {weight: 1.0e-05, desired: 5*sin(9*x), lower: -4 - y}
    objective: {target: 0.1*sin(25*x)*sin(20*y), domain_term: 0.1*x}
  singular-target:
    domain: {cells: 4}
    control: {weight: 0.01}
    objective: {target: 'hypot(x-0.3,y-0.3)^-0.5'}
  smooth:
    domain: {cells: 4}
    control: {weight: 0.01}
    objective: {target: sin(pi*x)*sin(pi*y)}
  exact-bounds:
    domain: {cells: 4}
    control: {weight: 0.01, lower: -20, upper: 50}
    exact: {state: sin(pi*x)*exp(y), adjoint: sin(2*pi*x)*sin(pi*y)}
  exact-flux:
    domain: {cells: 4}
    equation: {reaction: 1, diffusion: 1 + x*y}
    control: {kind: neumann, weight: 0.5, upper: 0.5}
    exact: {state: cos(2*x)*exp(y), adjoint: cos(3*x+y)}
  exact-flow:
    domain: {cells: 4}
    equation: {diffusion: 0.1, velocity: [1, 2]}
    control: {weight: 1}
    exact: {state: x*exp(y), adjoint: sin(pi*x)*sin(pi*y)}
  exact-lshape:
    domain: {shape: lshape}
    control: {weight: 0.1}
    exact: {state: 'hypot(x,y)^(2/3)*sin(2/3*mod(atan2(y,x),2*pi))', adjoint: sin(pi*x)*sin(pi*y)}
  dirichlet-small-weight:
    domain: {cells: 4}
    control: {kind: dirichlet, weight: 0.0001}
    objective: {target: 1 + x*y}
  dirichlet-polygon:
    domain: {shape: polygon, vertices: [[0, 0], [2, 0], [2.5, 1], [1, 1.7], [-0.3, 1]], size: 0.6}
    control: {kind: dirichlet, weight: 0.01}
    objective: {target: 1 + x*y}
