# The studies of memory.py: one for each kind of problem whose memory per unknown differs. It adds `stop` itself.

x-plane: &plane
  domain: {shape: lshape, cells: 4}
  control: {weight: 0.001, lower: 0, upper: 10}
  objective: {target: 1}
  method: {name: galerkin}
x-solid: &solid
  <<: *plane
  domain: {shape: fichera}
x-neumann: &neumann {kind: neumann, where: top, weight: 0.01, upper: 2}
x-dirichlet: &dirichlet {kind: dirichlet, where: left, weight: 0.001, upper: 1.2}
x-actuators: &actuators
  weight: 1.0e-05
  actuators:
    west: {shape: 'where(x < -0.5, 1, 0)', upper: 6}
    middle: {shape: exp(-20*(x^2 + (y - 0.5)^2)), lower: 0}
x-flow: &flow {diffusion: 0.001, velocity: [1, 0.5], reaction: 1}
x-plate: &plate
  domain: {shape: lshape, cells: 4}
  equation: {operator: plate}
  control: {weight: 1.0e-05, lower: 0, upper: 150}
  objective: {target: 1}

studies:
  lagrange: {<<: *plane, method: {name: lagrange}}
  lagrange degree 2: {<<: *plane, method: {name: lagrange, degree: 2}}
  lagrange direct: {<<: *plane, method: {name: lagrange, linear_solver: direct}}
  lagrange degree 2 direct: {<<: *plane, method: {name: lagrange, degree: 2, linear_solver: direct}}
  sipg: &sipg
    {<<: *plane, equation: {reaction: 1}, boundary: {dirichlet: bottom}, control: *neumann, method: {name: sipg}}
  sipg direct: {<<: *sipg, method: {name: sipg, linear_solver: direct}}
  trace: {<<: *plane, control: *dirichlet, method: {name: trace}}
  trace direct: {<<: *plane, control: *dirichlet, method: {name: trace, linear_solver: direct}}
  edge-stabilized: {<<: *plane, equation: *flow, method: {name: edge-stabilized}}
  edge-stabilized direct: {<<: *plane, equation: *flow, method: {name: edge-stabilized, linear_solver: direct}}
  c0ip: *plate
  c0ip direct: {<<: *plate, method: {linear_solver: direct}}

  plane: *plane
  plane degree 1: {<<: *plane, method: {name: galerkin, degree: 1}}
  plane degree 2: {<<: *plane, method: {name: galerkin, degree: 2}}
  plane direct: {<<: *plane, method: {name: galerkin, linear_solver: direct}}
  plane state bounds: {<<: *plane, state: {upper: 0.5}}
  plane state bounds degree 1: {<<: *plane, state: {upper: 0.5}, method: {degree: 1}}
  plane velocity: {<<: *plane, equation: {diffusion: 0.1, velocity: [1, 0.5]}}
  plane convection-dominated: {<<: *plane, equation: {diffusion: 1.0e-05, velocity: [1, 0.5], reaction: 1}}
  plane velocity small weight: {<<: *plane, equation: *flow, control: {weight: 1.0e-07, upper: 10}}
  plane convection-dominated degree 1:
    {<<: *plane, equation: {diffusion: 1.0e-05, velocity: [1, 0.5], reaction: 1}, method: {degree: 1, name: galerkin}}
  plane nonlinear: {<<: *plane, equation: {nonlinearity: state^3}}
  plane nonlinear degree 2: {<<: *plane, equation: {nonlinearity: state^3}, method: {degree: 2}}
  plane Dirichlet control: {<<: *plane, control: *dirichlet}
  plane Dirichlet control nonlinear: {<<: *plane, control: *dirichlet, equation: {nonlinearity: state^3}}
  plane Neumann control: {<<: *plane, boundary: {dirichlet: bottom}, control: *neumann}
  plane actuators: {<<: *plane, control: *actuators}
  plane sparsity and sensors:
    <<: *plane
    control: {weight: 1.0e-05, sparsity: 0.001, lower: -30, upper: 30}
    objective: {target: sin(3*x), sensors: [[-0.5, 0.5, 1]]}
  plane weight 0: {<<: *plane, control: {weight: 0, lower: -1, upper: 1}, objective: {target: sin(6*x)*sin(6*y)}}
  plane curved: {<<: *plane, domain: {shape: disc}}
  plane jump: {<<: *plane, objective: {target: 'where(x^2 + y^2 < 0.5, 1, 0)'}}
  plane all at once:
    domain: {shape: disc}
    equation: {diffusion: 0.1, velocity: [1, 0.5], nonlinearity: state^3}
    control: {weight: 0.001, lower: 0, upper: 10}
    state: {upper: 0.5}
    objective: {target: 'where(x^2 + y^2 < 0.5, 1, 0)'}
  plane exact solution:
    {<<: *plane, domain: {cells: 4}, objective: {}, exact: {state: sin(pi*x)*sin(pi*y), adjoint: -x*(1 - x)*y*(1 - y)}}

  solid: *solid
  solid degree 1: {<<: *solid, method: {degree: 1}}
  solid degree 2: {<<: *solid, method: {degree: 2}}
  solid direct: {<<: *solid, method: {linear_solver: direct}}
  solid state bounds: {<<: *solid, state: {upper: 0.5}}
  solid velocity: {<<: *solid, equation: {diffusion: 0.1, velocity: [1, 0.5, 0]}}
  solid convection-dominated: {<<: *solid, equation: {diffusion: 0.001, velocity: [1, 0.5, 0], reaction: 1}}
  solid nonlinear: {<<: *solid, equation: {nonlinearity: state^3}}
  solid Dirichlet control: {<<: *solid, control: *dirichlet}
  solid Neumann control: {<<: *solid, boundary: {dirichlet: bottom}, control: *neumann}
  solid actuators: {<<: *solid, control: *actuators}
  solid curved: {<<: *solid, domain: {shape: ball}}
  solid jump: {<<: *solid, objective: {target: 'where(x^2 + y^2 + z^2 < 0.5, 1, 0)'}}
  solid curved degree 2: {<<: *solid, domain: {shape: ball}, method: {degree: 2}}
  solid nonlinear degree 2: {<<: *solid, equation: {nonlinearity: state^3}, method: {degree: 2}}
  solid jump degree 2: {<<: *solid, objective: {target: 'where(x^2 + y^2 + z^2 < 0.5, 1, 0)'}, method: {degree: 2}}

  plane revolved: {<<: *plane, domain: {shape: lshape, box: [0, 2, 0, 2], axisymmetric: true}}
  plane contact: {<<: *plane, equation: {contact: {y < 0.5: 3}}}
  plane diffusion in the state: {<<: *plane, equation: {diffusion: 1 + state}}
  solid contact: {<<: *solid, equation: {contact: {y < 0.5: 3}}}
  solid diffusion in the state: {<<: *solid, equation: {diffusion: 1 + state}}

  plane in time: &in_time {<<: *plane, time: {end: 1}, objective: {target: sin(5*t)}}
  plane in time with actuators: {<<: *in_time, control: *actuators}
  plane in time with state bounds: {<<: *in_time, state: {upper: 0.3}}
  plane in time nonlinear: {<<: *in_time, equation: {nonlinearity: state^3}}
  plane in time varying: {<<: *in_time, equation: {diffusion: 1 + t*x^2, velocity: [t, 1]}}
  solid in time: &solid_in_time {<<: *in_time, domain: {shape: fichera}}
  solid in time with actuators: {<<: *solid_in_time, control: *actuators}
  solid in time nonlinear: {<<: *solid_in_time, equation: {nonlinearity: state^3}}
  solid in time at degree 2: {<<: *solid_in_time, equation: {diffusion: 1 + state^2}, method: {degree: 2}}
  plane in time with actuators and state bounds: {<<: *in_time, control: *actuators, state: {upper: 0.1}}
  solid in time with state bounds: {<<: *solid_in_time, state: {upper: 0.1}, method: {degree: 2}}

  plane parameters: &parameters
    <<: *plane
    equation: {diffusion: k, reaction: c, source: 10}
    control: {parameters: {k: {start: 1, lower: 0.01}, c: {start: 1, lower: 0}}}
    objective: {target: 0.5*(1 - x^2)*(1 - y^2)}
  solid parameters: {<<: *parameters, domain: {shape: fichera}}
