# The studies of wider.py, which bars.py judges too. They add `method` and `stop` themselves.

# Each optimal cost, from an independent computation. Quoted, since the last digit says how well it is known.
x-objectives:
  ceiling: "0.066744"
  cubic: "3.88304578"
  furnace: "46.3384748"
  sparse: "0.01688708"
  switching: "0.13749"
  heaters: "0.01381669"
  probes: "0.26850087"

studies:
  ceiling:
    title: A bound on the state of a nonlinear equation
    domain: {cells: 4}
    equation: {nonlinearity: state^3 - state}
    control: {weight: 0.001, lower: 1.5, upper: 4.5}
    state: {upper: 0.185}
    objective: {target: 1 + 2*(x*(x - 1) + y*(y - 1))}
  cubic:
    title: A nonlinear equation
    domain: {cells: 4}
    equation: {nonlinearity: state^3}
    control: {weight: 0.001}
    objective: {target: 6*sin(2*pi*x)*sin(2*pi*y)}
  furnace:
    title: Radiation, in kelvin
    domain: {cells: 4, box: [0, 0.2, 0, 0.1]}
    equation: {diffusion: 15}
    boundary: {dirichlet: left, value: 400, nonlinearity: 4.5e-8*(state^4 - 300^4)}
    control: {kind: neumann, where: top, weight: 1.0e-08, lower: 0, upper: 120000.0}
    objective: {target: 900, where: x > 0.1}
  sparse:
    title: A sparse control
    domain: {cells: 4}
    control: {weight: 1.0e-05, sparsity: 0.001, lower: -30, upper: 30}
    objective: {target: sin(2*pi*x)*sin(2*pi*y)*exp(2*x)/6}
  switching:
    title: Weight 0
    domain: {cells: 4}
    control: {weight: 0, lower: -1, upper: 1}
    objective: {target: sin(2*pi*x)*sin(2*pi*y) + 0.2}
  heaters:
    title: Three actuators
    domain: {cells: 4}
    control:
      weight: 1.0e-05
      actuators:
        west: {shape: 'where(0 < x < 0.25, 1, 0)', upper: 6}
        middle: {shape: exp(-20*((x - 0.5)^2 + (y - 0.5)^2)), lower: 0}
        east: {shape: 'where(0.75 < x < 1, 1, 0)'}
    objective: {target: 0.2 + 0.2*x}
  probes:
    title: Three sensors
    domain: {cells: 4}
    control: {weight: 0.001, upper: 30}
    objective: {sensors: [[0.2, 0.5, 1], [0.5, 0.5, 0], [0.8, 0.3, 1]]}
