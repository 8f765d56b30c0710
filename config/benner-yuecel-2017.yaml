# P. Benner and H. Yücel, Adaptive symmetric interior penalty Galerkin method for boundary control problems,
# SIAM Journal on Numerical Analysis 55 (2017), 1101–1133. The misprints in its data are corrected here
# (docs/methods/sipg.md lists them), and its adjoint is negated.
studies:
  neumann-lshape:
    title: Benner and Yücel, Example 1
    parameters:
      phi: mod(atan2(y, x), 2*pi)
    domain: {shape: lshape, cells: 4}
    equation: {reaction: 1}
    control: {kind: neumann, weight: 1, lower: -0.5, upper: 0.5}
    exact:
      state: 0
      adjoint: -(x^2 + y^2)^(1/3) * sin(2*phi/3)
    adapt: &adapt {theta: 0.5, bisections: 3, refinement: longest-edge}
    stop: {dofs: 1.2e5}
    cases:
      Θ = 0.3: {adapt.theta: 0.3}
      Θ = 0.5: {}
      Θ = 0.8: {adapt.theta: 0.8}
      uniform: {adapt.marking: uniform}

  neumann-window:
    title: Benner and Yücel, Example 2
    parameters:
      s: 2*y/3 - 1
    domain: {shape: rectangle, box: [0, 3, 0, 3], cells: 6}
    equation: {reaction: 1}
    boundary: {dirichlet: none}
    control:
      kind: neumann
      where: x == 0 and 1 < y < 2
      weight: 1
      lower: -5
      upper: 5
    exact:
      state: exp(-10*(x^2 + y^2))
      adjoint: -(41*s - s^41)/4
    adapt: *adapt
    stop: {dofs: 1.2e5}
    cases:
      Θ = 0.3: {adapt.theta: 0.3}
      Θ = 0.5: {}
      Θ = 0.8: {adapt.theta: 0.8}
      uniform: {adapt.marking: uniform}
      mixed I: {control.lower: -2, control.upper: 0}
      mixed II: {control.lower: 0, control.upper: 2}
      mixed I, unweighted: {control.lower: -2, control.upper: 0, adapt.indicator: unweighted}
      mixed II, unweighted: {control.lower: 0, control.upper: 2, adapt.indicator: unweighted}

  neumann-wavy-bounds:
    title: Benner and Yücel, Example 3
    domain: {shape: rectangle, cells: 8}
    equation: {reaction: 1}
    control:
      kind: neumann
      where: bottom
      weight: 1e-3
      lower: sin(8*pi*x)
      upper: 2 + cos(pi/2 + 8*pi*x)
    objective:
      target: where(x <= 0.5, 0, where(x <= 0.75, 1, -1))
    method: {data: interpolate}  # as in the paper, although the target jumps
    adapt: {<<: *adapt, theta: 0.45}
    stop: {dofs: 1e5}

figures:
  papers/benner-yuecel-2017/figure-1:
    caption: The domain of Example 1. The control acts on the whole boundary.
    panels:
      - {plot: domain, study: neumann-lshape, select: {case: Θ = 0.5}}

  papers/benner-yuecel-2017/figure-2:
    <<: &example1 {study: neumann-lshape, select: {case: Θ = 0.5}}
    caption: Example 1, the adjoint. The paper's has the opposite sign.
    panels:
      - {plot: field, field: adjoint, surface: true, azimuth: 125}

  papers/benner-yuecel-2017/figure-3:
    <<: *example1
    caption: Example 1, the control and the multiplier σ on four parts of the boundary.
    panels:
      - {plot: boundary, title: "$x_2 = -1$ and $x_2 = 0$", x: x, where: y == -1 or y == 0}
      - {plot: boundary, title: "$x_1 = 0$ and $x_1 = 1$", x: y, where: x == 0 or x == 1}
      - {plot: boundary, title: $x_2 = 1$, x: x, where: top}
      - {plot: boundary, title: $x_1 = -1$, x: y, where: left}

  papers/benner-yuecel-2017/figure-4:
    <<: *example1
    caption: Example 1, the mesh after 7 steps with Θ = 0.5. The paper does not give its size.
    panels:
      - {plot: mesh, level: 7}

  papers/benner-yuecel-2017/figure-5:
    <<: *example1
    caption: >-
      Example 1 with Θ = 0.5: the effectivity, the total error and the estimator, and the parts of the estimator
      and of the data oscillation. Parts that are zero are left out.
    panels: &performance
      - {plot: convergence, x: vertices, y: effectivity}
      - {plot: convergence, x: vertices, y: [error, eta], slopes: [-1/2]}
      - {plot: convergence, x: vertices, y: [eta_state, eta_adjoint, eta_control, oscillation_state, oscillation_adjoint]}

  papers/benner-yuecel-2017/figure-6:
    caption: Example 1, the errors under uniform refinement and with three bulk parameters.
    study: neumann-lshape
    panels:
      - &state-energy {plot: convergence, x: vertices, y: error_state_energy}
      - &adjoint-energy {plot: convergence, x: vertices, y: error_adjoint_energy, slopes: [-1/2]}
      - &control-l2 {plot: convergence, x: vertices, y: error_control_l2}
      - &state-l2 {plot: convergence, x: vertices, y: error_state_l2}
      - &adjoint-l2 {plot: convergence, x: vertices, y: error_adjoint_l2, slopes: [-1]}
      - {plot: convergence, x: vertices, y: error_multiplier_l2}

  papers/benner-yuecel-2017/figure-7:
    <<: &example2 {study: neumann-window, select: {case: Θ = 0.5}}
    caption: Example 2, the state and the adjoint. The paper's adjoint has the opposite sign.
    panels: &state-and-adjoint
      - {plot: field, field: state, surface: true, azimuth: 125}
      - {plot: field, field: adjoint, surface: true, azimuth: 125}

  papers/benner-yuecel-2017/figure-8:
    <<: *example2
    caption: >-
      Example 2, inactive case, the mesh and the control with Θ = 0.5. The paper shows step 13 of a refinement rule that
      it does not give, and not its size; this is the last level here.
    panels:
      - {plot: mesh}
      - {plot: boundary, x: y, y: [control]}

  papers/benner-yuecel-2017/figure-9: &mixed
    caption: Example 2, mixed case I, the mesh, the control and the multiplier with Θ = 0.5, as Figure 8.
    study: neumann-window
    select: {case: mixed I}
    panels:
      - {plot: mesh}
      - {plot: boundary, x: y, y: [control, lower, upper]}
      - {plot: boundary, x: y, y: [multiplier]}

  papers/benner-yuecel-2017/figure-10:
    <<: *mixed
    caption: Example 2, mixed case II, the mesh, the control and the multiplier with Θ = 0.5, as Figure 8.
    select: {case: mixed II}

  papers/benner-yuecel-2017/figure-11:
    <<: *example2
    caption: >-
      Example 2, inactive case, with Θ = 0.5: as Figure 5. The paper has the estimator below the error; here that
      holds on the first few meshes only. The control's indicator vanishes once no bound is reached.
    panels: *performance

  papers/benner-yuecel-2017/figure-12:
    caption: Example 2, inactive case, the errors under uniform refinement and with three bulk parameters.
    study: neumann-window
    select: {case: [Θ = 0.3, Θ = 0.5, Θ = 0.8, uniform]}
    panels: [*state-energy, *adjoint-energy, *control-l2, *state-l2, *adjoint-l2]

  papers/benner-yuecel-2017/figure-13: &unweighted
    caption: >-
      Example 2, mixed case I: the last mesh marked with the unweighted control indicator, and the decay of
      both control indicators on that run.
    study: neumann-window
    select: {case: "mixed I, unweighted"}
    panels:
      - {plot: mesh}
      - {plot: convergence, x: vertices, y: [eta_control_unweighted, eta_control]}

  papers/benner-yuecel-2017/figure-14:
    <<: *unweighted
    caption: Example 2, mixed case II, as Figure 13.
    select: {case: "mixed II, unweighted"}

  papers/benner-yuecel-2017/figure-15:
    caption: Example 3, the state and the adjoint. The paper's adjoint has the opposite sign.
    study: neumann-wavy-bounds
    panels: *state-and-adjoint

  papers/benner-yuecel-2017/figure-16:
    caption: Example 3, the control between its bounds, and the multiplier.
    study: neumann-wavy-bounds
    panels:
      - {plot: boundary, x: x, y: [control, lower, upper]}
      - {plot: boundary, x: x, y: [multiplier]}

  papers/benner-yuecel-2017/figure-17:
    caption: >-
      Example 3 with Θ = 0.45: the meshes nearest in size to the paper's after 6 steps (4055 vertices in its Table 1)
      and after 8 steps (about 13,000, if that table's growth goes on).
    study: neumann-wavy-bounds
    panels:
      - {plot: mesh, at: {vertices: 4055}}
      - {plot: mesh, at: {vertices: 13000}}

tables:
  papers/benner-yuecel-2017/table-1:
    caption: Example 3 with Θ = 0.45, the estimator and the data oscillation on the meshes nearest in size to the paper's.
    study: neumann-wavy-bounds
    interpolate: true
    rows:
      - at: {vertices: 81}
      - at: {vertices: 167}
      - at: {vertices: 332}
      - at: {vertices: 582}
      - at: {vertices: 1174}
      - at: {vertices: 2116}
      - at: {vertices: 4055}
      - at: {vertices: 7234}
    columns:
      - y: vertices
        printed: [81, 167, 332, 582, 1174, 2116, 4055, 7234]
        reason: The paper does not give its refinement rule, so the meshes differ from the second on.
      - y: eta_state
        printed: [4.83e-1, 3.70e-1, 2.80e-1, 2.49e-1, 1.83e-1, 1.32e-1, 9.57e-2, 6.92e-2]
        tolerance: 0.25
        reason: &interpolated The meshes differ, so values are interpolated to the printed numbers of vertices.
      - y: eta_adjoint
        printed: [1.20e-1, 8.03e-2, 5.81e-2, 4.42e-2, 3.26e-2, 2.46e-2, 1.90e-2, 1.44e-2]
        tolerance: 0.15
        reason: *interpolated
      - y: eta_control
        printed: [5.30e-6, 2.84e-6, 9.21e-7, 5.52e-7, 2.60e-7, 1.23e-7, 5.96e-8, 2.97e-8]
        tolerance: 0.25
        reason: >-
          The paper takes a normal derivative of the control, which exists only on the boundary, and does not give μ.
          No reading of the formula gives this column; ours takes the tangential derivative.
      - y: oscillation_adjoint
        printed: ["8.07e-2", "3.93e-2", "2.37e-2", "1.39e-2", "9.51e-3", "6.02e-3", "3.80e-3", "2.11e-3"]
        reason: &local Only the first mesh is the paper's, and the oscillation depends on a few triangles or edges.
      - y: oscillation_control
        printed: ["1.00", "6.35e-1", "3.89e-1", "1.37e-1", "7.30e-2", "3.91e-2", "1.75e-2", "9.76e-3"]
        reason: *local

claims:
  - &rate
    <<: *example1
    paper: benner-yuecel-2017
    item: Figure 5, rate of the estimator
    printed: -0.5
    within: 0.1
    rate: eta
    x: vertices
  - {<<: *rate, item: "Figure 5, rate of the total error", rate: error}
  - &switch
    <<: *example1
    paper: benner-yuecel-2017
    item: Example 1, switching point on the right side
    printed: 0.78
    within: 0.01
    switch: [1, 0.78]
    x: y
  - {<<: *switch, item: "Example 1, switching point on the bottom side", printed: -0.78, switch: [-0.78, -1], x: x}
  - &window
    paper: benner-yuecel-2017
    item: Example 2, mixed case I, the lower bound ends
    printed: 1.2
    within: 0.05
    study: neumann-window
    select: {case: mixed I}
    switch: [0, 1.2]
    x: y
  - <<: *window
    item: Example 2, mixed case I, the upper bound begins
    printed: 1.4
    switch: [0, 1.4]
    reason: A misprint. The control reaches its bound 0 where the exact adjoint vanishes, at 1.5.
  - {<<: *window, item: "Example 2, mixed case II, the lower bound ends", select: {case: mixed II}, printed: 1.5, switch: [0, 1.5]}
  - {<<: *window, item: "Example 2, mixed case II, the upper bound begins", select: {case: mixed II}, printed: 1.8, switch: [0, 1.8]}
