# R. Schneider and G. Wachsmuth, A-posteriori error estimation for control-constrained, linear-quadratic
# optimal control problems, Chemnitz Scientific Computing Preprints CSC/15-04 (2015).
studies:
  domain-observation: &distributed
    title: Schneider and Wachsmuth, section 3
    domain: {shape: rectangle, cells: 2}
    equation: {reaction: 1}
    boundary: {dirichlet: none}
    control: {weight: 0.05, lower: -3, upper: 1}
    objective:
      target: exp(x)*sin(y)
    adapt: {marking: maximum, theta: 0.5, bisections: 3}
    stop: {dofs: 1e5}
    reference: {dofs: 1.6e6}
    sweep:
      method.degree: [1, 2]
      method.estimator: [objective, energy]

  boundary-observation:
    <<: *distributed
    title: Schneider and Wachsmuth, section 4
    control: {weight: 0.05, lower: -3, upper: 7.5}
    objective:
      target: exp(x)*sin(y)
      observe: boundary

figures:
  papers/schneider-wachsmuth-2015/figure-2.1:
    caption: >-
      The graph of u = clip(r), with the bounds −3 and 1: two rays and a segment. The control's indicator is the
      distance from it. Here r = −p/α; the paper's adjoint has the opposite sign.
    panels:
      - plot: formula
        formula: clip(x, -3, 1)
        xlim: [-6, 4]
        xlabel: $r = -p/\alpha$
        ylabel: $u$

  papers/schneider-wachsmuth-2015/figure-3.1: &solution
    caption: State, control and adjoint with domain observation. The paper's adjoint has the opposite sign.
    study: domain-observation
    select: {method.degree: 2, method.estimator: objective}
    panels:
      - {plot: field, field: state, surface: true, azimuth: -30}
      - {plot: field, field: control, surface: true, azimuth: -30}
      - {plot: field, field: adjoint, surface: true, azimuth: -30}

  papers/schneider-wachsmuth-2015/figure-3.2: &meshes
    caption: Meshes of about 10,000 unknowns with domain observation.
    study: domain-observation
    at: {dofs: 1e4}
    panels:
      - {plot: mesh, title: "P1, objective estimator", select: {method.degree: 1, method.estimator: objective}}
      - {plot: mesh, title: "P1, energy estimator", select: {method.degree: 1, method.estimator: energy}}
      - {plot: mesh, title: "P2, objective estimator", select: {method.degree: 2, method.estimator: objective}}
      - {plot: mesh, title: "P2, energy estimator", select: {method.degree: 2, method.estimator: energy}}

  papers/schneider-wachsmuth-2015/figure-3.3: &errors
    caption: The error (2.12) with domain observation, against a P2 solution of about 1.6 million unknowns.
    study: domain-observation
    panels:
      - {plot: convergence, title: P1, select: {method.degree: 1}, y: error_objective, slopes: [-3/4, -1]}
      - {plot: convergence, title: P2, select: {method.degree: 2}, y: error_objective, slopes: [-3/4, -3/2]}

  papers/schneider-wachsmuth-2015/figure-4.1:
    <<: *solution
    caption: State, control and adjoint with boundary observation. The paper's adjoint has the opposite sign.
    study: boundary-observation

  papers/schneider-wachsmuth-2015/figure-4.2:
    <<: *meshes
    caption: Meshes of about 10,000 unknowns with boundary observation.
    study: boundary-observation

  papers/schneider-wachsmuth-2015/figure-4.3:
    <<: *errors
    caption: The error (2.12) with boundary observation, against a P2 solution of about 1.6 million unknowns.
    study: boundary-observation

# The paper's text gives no rate. These are the best that the elements allow, which its estimator is to reach.
claims:
  - &rate
    paper: schneider-wachsmuth-2015
    item: Figure 3.3, rate of err, P1 (best possible)
    printed: -1
    within: 0.12
    study: domain-observation
    select: {method.degree: 1, method.estimator: objective}
    rate: error_objective
    reason: The text gives no figure, so the best possible rate stands in for it.
  - <<: *rate
    item: Figure 3.3, rate of err, P2 (best possible)
    printed: -1.5
    select: {method.degree: 2, method.estimator: objective}
    reason: &kink >-
      The text gives no figure, so the best possible rate stands in for it. A kink along a curve limits
      shape-regular meshes to −3/2, which is approached slowly.
  - <<: *rate
    item: Figure 4.3, rate of err, P1 (best possible)
    study: boundary-observation
    reason: >-
      The text gives no figure, so the best possible rate stands in for it. At these sizes the error is almost all
      the control's, while the state's residual still drives the marking.
  - <<: *rate
    item: Figure 4.3, rate of err, P2 (best possible)
    printed: -1.5
    study: boundary-observation
    select: {method.degree: 2, method.estimator: objective}
    reason: *kink
