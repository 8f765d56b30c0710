# S. Du and Z. Cai, Adaptive finite element method for Dirichlet boundary control of elliptic partial
# differential equations, Journal of Scientific Computing 89 (2021).
studies:
  dirichlet-smooth: &example1
    title: Du and Cai, Example 1
    parameters: {gamma: 1}
    domain: {shape: rectangle, cells: 2}
    control: {kind: dirichlet, weight: gamma}
    exact:
      state: (x^2 - x + y^2 - y)/gamma
      adjoint: (x^2 - x)*(y^2 - y)
    adapt: &adapt {theta: 0.7, bisections: 3, refinement: longest-edge}
    stop: {dofs: 2e4}
    cases:
      adaptive: {}
      uniform: {adapt.marking: uniform}
      even boundary: {adapt.indicator: objective}
    sweep:
      parameters.gamma: [1, 0.1]

  dirichlet-smooth-eta7:
    <<: *example1
    title: Du and Cai, Example 1, marked by the boundary indicator alone
    adapt: {<<: *adapt, theta: 0.5, indicator: eta7}
    cases: {}
    sweep:
      parameters.gamma: [1, 0.1, 0.01, 0.001]

  dirichlet-corners: &example2
    title: Du and Cai, Example 2
    domain: {shape: rectangle, box: [0, 1/4, 0, 1/4], cells: 2}
    control: {kind: dirichlet, weight: 0.1}
    objective:
      target: (x^2 + y^2)^1e-5
    adapt: {<<: *adapt, theta: 0.5}
    stop: {dofs: 2e4}
    cases:
      θ = 0.5, γ = 0.1: {}
      θ = 0.9, γ = 0.1: {adapt.theta: 0.9}
      θ = 0.9, γ = 1: {adapt.theta: 0.9, control.weight: 1}
      η7, γ = 0.1: {adapt.indicator: eta7}
      η7, γ = 0.0001: {adapt.indicator: eta7, control.weight: 1e-4}

  dirichlet-bounds:
    <<: *example2
    title: Du and Cai's Example 2 with bounds on the control, which the paper does not treat
    control: {kind: dirichlet, weight: 0.1, lower: 0.2, upper: 0.42}
    reference: {dofs: 2e5}
    cases:
      combined: {adapt.indicator: combined}
      uniform: {adapt.marking: uniform}

figures:
  papers/du-cai-2021/figure-1:
    caption: >-
      Example 1 with θ = 0.7: the estimator, and the paper's error measure, most of which is made of the
      estimator's own terms. Marked by η, the curves leave the slope −1/2: the control zigzags where the mesh varies
      along the boundary, and η4 refines there, which makes it vary more. With the boundary kept even, they do not.
    study: dirichlet-smooth
    panels:
      - &estimated
        plot: convergence
        title: $\gamma = 1$
        select: {parameters.gamma: 1}
        x: triangles
        y: [eta, error_paper]
        slopes: [-1/2]
      - {<<: *estimated, title: $\gamma = 0.1$, select: {parameters.gamma: 0.1}}

  papers/du-cai-2021/figure-2:
    caption: Example 1 with θ = 0.5, the boundary indicator. It has this rate only if it drives the marking, as here.
    study: dirichlet-smooth-eta7
    panels:
      - {plot: convergence, select: {parameters.gamma: [1, 0.1]}, x: triangles, y: eta7, slopes: [-1]}
      - {plot: convergence, select: {parameters.gamma: [0.01, 0.001]}, x: triangles, y: eta7, slopes: [-1]}

  papers/du-cai-2021/figure-3:
    <<: &by-eta {study: dirichlet-corners, select: {case: "θ = 0.5, γ = 0.1"}}
    caption: Example 2 with γ = 0.1 and θ = 0.5, the meshes nearest in size to the paper's 313 and 510 triangles.
    panels:
      - {plot: mesh, at: {triangles: 313}}
      - {plot: mesh, at: {triangles: 510}}

  papers/du-cai-2021/figure-4:
    <<: *by-eta
    caption: The same run, the meshes nearest in size to the paper's 790 and 1045 triangles.
    panels:
      - {plot: mesh, at: {triangles: 790}}
      - {plot: mesh, at: {triangles: 1045}}

  papers/du-cai-2021/figure-5:
    <<: *by-eta
    caption: Example 2 with γ = 0.1, the adjoint and the state on the mesh nearest in size to the paper's 9765 triangles.
    at: {triangles: 9765}
    panels:
      - {plot: field, field: adjoint, surface: true}
      - {plot: field, field: state, surface: true}

  papers/du-cai-2021/figure-6:
    <<: *by-eta
    caption: >-
      Example 2: the control for γ = 0.1 and θ = 0.5 on the mesh nearest in size to the paper's 25,812 triangles,
      and the estimator for θ = 0.9.
    panels:
      - {plot: boundary, y: [control], at: {triangles: 25812}}
      - {plot: convergence, select: {case: ["θ = 0.9, γ = 1", "θ = 0.9, γ = 0.1"]}, x: triangles, slopes: [-1/2]}

  papers/du-cai-2021/figure-7:
    caption: Example 2 with γ = 0.1, marked by η7, the meshes nearest in size to the paper's 212 and 675 triangles.
    study: dirichlet-corners
    select: {case: "η7, γ = 0.1"}
    panels:
      - {plot: mesh, at: {triangles: 212}}
      - {plot: mesh, at: {triangles: 675}}

  papers/du-cai-2021/figure-8:
    <<: &small-weight {study: dirichlet-corners, select: {case: "η7, γ = 0.0001"}}
    caption: Example 2 with γ = 0.0001, marked by η7, the meshes nearest in size to the paper's 170 and 594 triangles.
    panels:
      - {plot: mesh, at: {triangles: 170}}
      - {plot: mesh, at: {triangles: 594}}

  papers/du-cai-2021/figure-9:
    <<: *small-weight
    caption: >-
      The same run, the mesh nearest in size to the paper's 1061 triangles; and η7 for both weights, which the
      paper's caption calls η6.
    panels:
      - {plot: mesh, at: {triangles: 1061}}
      - {plot: convergence, select: {case: ["η7, γ = 0.1", "η7, γ = 0.0001"]}, x: triangles, y: eta7, slopes: [-1]}

claims:
  - &half
    paper: du-cai-2021
    item: Figure 1, rate of η, adaptive, γ = 1
    printed: -0.5
    within: 0.1
    study: dirichlet-smooth
    select: {case: adaptive, parameters.gamma: 1}
    rate: eta
    x: triangles
  - {<<: *half, item: "Figure 1, rate of η, adaptive, γ = 0.1", select: {case: adaptive, parameters.gamma: 0.1}}
  - {<<: *half, item: "Figure 1, rate of η, uniform, γ = 1", select: {case: uniform, parameters.gamma: 1}}
  - {<<: *half, item: "Figure 1, rate of η, uniform, γ = 0.1", select: {case: uniform, parameters.gamma: 0.1}}
  - &measure {<<: *half, item: "Figure 1, rate of the error measure, adaptive, γ = 1", rate: error_paper}
  - {<<: *measure, item: "Figure 1, rate of the error measure, adaptive, γ = 0.1", select: {case: adaptive, parameters.gamma: 0.1}}
  - {<<: *measure, item: "Figure 1, rate of the error measure, uniform, γ = 1", select: {case: uniform, parameters.gamma: 1}}
  - {<<: *measure, item: "Figure 1, rate of the error measure, uniform, γ = 0.1", select: {case: uniform, parameters.gamma: 0.1}}
  - &one
    <<: *half
    item: Figure 2, rate of η7, γ = 1
    printed: -1
    within: 0.15
    study: dirichlet-smooth-eta7
    select: {parameters.gamma: 1}
    rate: eta7
    reason: η7 drives the marking, which the paper does not say.
  - {<<: *one, item: "Figure 2, rate of η7, γ = 0.1", select: {parameters.gamma: 0.1}}
  - {<<: *one, item: "Figure 2, rate of η7, γ = 0.01", select: {parameters.gamma: 0.01}}
  - {<<: *one, item: "Figure 2, rate of η7, γ = 0.001", select: {parameters.gamma: 0.001}}
  - &corners {<<: *half, item: "Figure 6, rate of η, γ = 1", study: dirichlet-corners, select: {case: "θ = 0.9, γ = 1"}}
  - <<: *corners
    item: Figure 6, rate of η, γ = 0.1
    select: {case: "θ = 0.9, γ = 0.1"}
    reason: The smaller weight has steeper layers at the corners, and η is still approaching its rate at these sizes.
  - &boundary {<<: *corners, item: "Figure 9, rate of η7, γ = 0.1", select: {case: "η7, γ = 0.1"}, rate: eta7, printed: -1, within: 0.15}
  - {<<: *boundary, item: "Figure 9, rate of η7, γ = 0.0001", select: {case: "η7, γ = 0.0001"}}
