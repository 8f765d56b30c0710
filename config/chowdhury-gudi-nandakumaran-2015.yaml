# S. Chowdhury, T. Gudi and A. K. Nandakumaran, A framework for the error analysis of discontinuous finite element
# methods for elliptic optimal control problems and applications to C⁰ IP methods, Numerical Functional Analysis
# and Optimization 36 (2015), 1388–1419. Its state u, adjoint φ and control q are y, p and u here.
studies:
  plate-load:
    title: Chowdhury, Gudi and Nandakumaran, Example 1
    parameters:
      bump: sin(pi*x)^3 * sin(pi*y)^3
    domain: &crossed {shape: rectangle, cells: 1, pattern: crossed, refine: 2}
    equation: {operator: plate}
    control: {weight: 1e-3, lower: -750, upper: -50}
    exact: {state: bump, adjoint: bump}
    adapt: &adapt {theta: 0.3}
    stop: &stop {dofs: 4e4}
    cases:
      adaptive: {}
      uniform: {adapt.marking: uniform}
      coarse quadrature: &coarse
        adapt.marking: uniform
        method.quadrature: midpoint
        method.error_quadrature: midpoint
        method.linear_solver: direct  # the tables print errors to six digits

  plate-moment:
    title: Chowdhury, Gudi and Nandakumaran, Example 2
    domain: *crossed
    equation: {operator: plate}
    control: {kind: moment, weight: 1e-4, lower: 500, upper: 2000}
    exact:
      state: sin(pi*x) * sin(pi*y)
      adjoint: (x - 2*x^3 + x^4) * (y - 2*y^3 + y^4)
    adapt: *adapt
    stop: *stop
    cases:
      adaptive: {}
      uniform: {adapt.marking: uniform}
      coarse quadrature: {<<: *coarse, method.error_quadrature: centroid}

  plate-lshape-load: &lshape
    title: Chowdhury, Gudi and Nandakumaran, Example 3
    domain: {shape: lshape, cells: 4}
    equation: {operator: plate, source: 1}
    control: {weight: 1e-3, lower: -750, upper: -50}
    objective: {target: 1}
    adapt: *adapt
    stop: *stop

  plate-lshape-moment:
    <<: *lshape
    title: Chowdhury, Gudi and Nandakumaran, Example 4
    control: {kind: moment, weight: 1e-3, lower: -200, upper: 200}

figures:
  papers/chowdhury-gudi-nandakumaran-2015/figure-1:
    <<: &example1 {study: plate-load, select: {case: adaptive}}
    caption: Example 1, the estimator and the errors. The estimator's volume weight is h⁴, where the paper prints h².
    panels: &errors
      - {plot: convergence, x: free_dofs, y: [eta, error_state_energy, error_adjoint_energy, error_control_l2], slopes: [-1/2]}

  papers/chowdhury-gudi-nandakumaran-2015/figure-2:
    <<: *example1
    caption: Example 1, the effectivity. It falls below 1 because the control's indicator has no factor 1/α.
    panels: &effectivity
      - {plot: convergence, x: free_dofs, y: effectivity}

  papers/chowdhury-gudi-nandakumaran-2015/figure-3:
    <<: *example1
    caption: Example 1, an adapted mesh.
    panels: &mesh
      - {plot: mesh, at: {triangles: 4000}}

  papers/chowdhury-gudi-nandakumaran-2015/figure-4:
    <<: &example2 {study: plate-moment, select: {case: adaptive}}
    caption: Example 2, the estimator and the errors.
    panels: *errors

  papers/chowdhury-gudi-nandakumaran-2015/figure-5:
    <<: *example2
    caption: Example 2, the effectivity. The control's error dominates, and its indicator has no factor 1/α.
    panels: *effectivity

  papers/chowdhury-gudi-nandakumaran-2015/figure-6:
    <<: *example2
    caption: Example 2, an adapted mesh. It is finest along the boundary where no bound is reached.
    panels: *mesh

  papers/chowdhury-gudi-nandakumaran-2015/figure-7:
    caption: Example 3, the estimator and its parts. There is no exact solution.
    study: plate-lshape-load
    panels: &estimator
      - {plot: convergence, x: free_dofs, y: [eta, eta_state, eta_adjoint, eta_control], slopes: [-1/2]}

  papers/chowdhury-gudi-nandakumaran-2015/figure-8:
    caption: Example 3, an adapted mesh.
    study: plate-lshape-load
    panels: *mesh

  papers/chowdhury-gudi-nandakumaran-2015/figure-9:
    caption: Example 4, the estimator and its parts. There is no exact solution.
    study: plate-lshape-moment
    panels: *estimator

  papers/chowdhury-gudi-nandakumaran-2015/figure-10:
    caption: Example 4, an adapted mesh.
    study: plate-lshape-moment
    panels: *mesh

tables:
  papers/chowdhury-gudi-nandakumaran-2015/table-1:
    caption: >-
      Example 1 on uniform meshes, h = 1/8 to 1/128. The columns "as printed" leave out the norm's penalty term, and
      take the edge-midpoint rule for the loads and the errors.
    study: plate-load
    select: {case: uniform}
    columns:
      - {y: free_dofs}
      - y: error_state_energy
        printed: ["6.5598", "3.3721", "1.6701", "0.8286", "0.4133"]
        printed_orders: ["0.9600", "1.0137", "1.0112", "1.0037"]
        convention: &midpoint {label: as printed, select: {case: coarse quadrature}, y: error_state_hessian}
        <<: &first
          order: true
          reason: The paper integrates with the edge-midpoint rule, and leaves out the norm's penalty term.
      - <<: *first
        y: error_adjoint_energy
        printed: ["6.5644", "3.3808", "1.6719", "0.8289", "0.4133"]
        printed_orders: ["0.9573", "1.0158", "1.0123", "1.0040"]
        convention: {<<: *midpoint, y: error_adjoint_hessian}
      - y: error_control_l2
        order: true
        printed: ["58.6117", "29.7993", "14.6533", "7.3130", "3.6581"]
        printed_orders: ["0.9759", "1.0241", "1.0027", "0.9994"]
        convention: {<<: *midpoint, y: error_control_l2}
        reason: The paper integrates with the edge-midpoint rule.

  papers/chowdhury-gudi-nandakumaran-2015/table-2:
    caption: >-
      Example 2 on uniform meshes, h = 1/8 to 1/128. The columns "as printed" leave out the norm's penalty term, take
      the centroid rule on triangles and Simpson's on edges, and divide the first two errors by √3.
    study: plate-moment
    select: {case: uniform}
    columns:
      - {y: free_dofs}
      - y: error_state_energy
        printed: ["37.6642", "7.8031", "2.0838", "0.9318", "0.2908"]
        printed_orders: ["2.2711", "1.9049", "1.1611", "1.6799"]
        # The printed digits come out if the centroid has the weight |T|/3, as a point of a three-point rule would.
        convention: &centroid {<<: *midpoint, factor: 1/sqrt(3)}
        <<: &second
          order: true
          reason: The paper leaves out the norm's penalty term, and its centroid rule has a stray weight of 1/3.
      - <<: *second
        y: error_adjoint_energy
        printed: ["0.0867", "0.0363", "0.0178", "0.0090", "0.0045"]
        printed_orders: ["1.2563", "1.0256", "0.9830", "1.0008"]
        convention: {<<: *centroid, y: error_adjoint_hessian}
      - y: error_control_l2
        order: true
        printed: ["615.33", "347.02", "181.39", "92.646", "46.435"]
        printed_orders: ["0.8264", "0.9359", "0.9693", "0.9965"]
        convention: {<<: *midpoint, y: error_control_l2}
        reason: The paper integrates with Simpson's rule on each edge, across the control's kinks.

claims:
  - &rate
    <<: *example1
    paper: chowdhury-gudi-nandakumaran-2015
    item: Figure 1, rate of the estimator
    printed: -0.5
    within: 0.1
    rate: eta
    x: free_dofs
  - {<<: *rate, item: "Figure 1, rate of the state's error", rate: error_state_energy}
  - {<<: *rate, item: "Figure 1, rate of the adjoint's error", rate: error_adjoint_energy}
  - {<<: *rate, item: "Figure 1, rate of the control's error", rate: error_control_l2}
  - &moment
    <<: *rate
    item: Figure 4, rate of the estimator
    study: plate-moment
    reason: Faster than the paper's "optimal rate" at these sizes, since the largest errors sit on the boundary.
  - {<<: *moment, item: "Figure 4, rate of the total error", rate: error}
  - {<<: *rate, item: "Figure 7, rate of the estimator", study: plate-lshape-load, select: {}}
  - {<<: *rate, item: "Figure 9, rate of the estimator", study: plate-lshape-moment, select: {}}
