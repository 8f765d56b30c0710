# An estimator, a marking rule, an output and a method from mine.py. docs/extending.md explains them.
studies:
  estimators:
    title: Gradient recovery against the residual estimator, on the example of Schneider and Wachsmuth, section 3
    domain: {shape: rectangle, cells: 2}
    equation: {reaction: 1}
    boundary: {dirichlet: none}
    control: {weight: 0.05, lower: -3, upper: 1}
    objective:
      target: exp(x)*sin(y)
    method: {estimator: energy, error_norm: energy}
    adapt: {marking: maximum, theta: 0.5, bisections: 3}
    outputs:
      energy: {file: mine.py, function: energy}
    stop: {dofs: 1e4}
    reference: {dofs: 6e4, method: galerkin}
    cases:
      residual: {}
      recovery:
        adapt.estimator: {file: mine.py, function: recovery}

  methods:
    title: A penalty on the gradient's jumps, for a flow that dominates the diffusion
    domain: {shape: rectangle, cells: 4, pattern: crossed}
    equation: {diffusion: 1e-3, velocity: [2, 3], reaction: 1}
    control: {weight: 0.1, lower: -5, upper: 5}
    exact:
      state: tanh(50*(y - x/2 - 1/4))
      adjoint: x*(1 - x)*y*(1 - y)
    method: {file: mine.py, object: stabilised, error_norm: objective}
    adapt:
      marking: {file: mine.py, function: above_mean, factor: 1.5}
    stop: {dofs: 5000}
    sweep:
      method.delta: [0, 0.01]

figures:
  effectivities:
    caption: The estimator over the error in the energy norms. Gradient recovery is asymptotically exact here.
    panels:
      - {plot: convergence, study: estimators, y: effectivity}
