# M. Hinze, N. Yan and Z. Zhou, Variational discretization for optimal control governed by convection dominated
# diffusion equations, Journal of Computational Mathematics 27 (2009). It gives neither its meshes nor γ; those
# below are the ones that reproduce its L² errors.
studies:
  convection-smooth:
    title: Hinze, Yan and Zhou, Example 5.1
    parameters:
      s: x^2*(1 - x)^2 * y*(1 - y)*(1 - 2*y)
    domain: &crossed {shape: rectangle, cells: 1, pattern: crossed, refine: 2}
    equation: {diffusion: 1e-3, velocity: [2, 3], reaction: 2}
    control: {weight: 0.1, lower: 0}
    exact: {state: 100*s, adjoint: 50*s}
    method: {stabilization: 0.1}
    adapt: {marking: uniform}
    stop: {levels: 4, dofs: 1e4}
    cases:
      variational: {}
      nodal: {method.control: nodal}

  convection-layers:
    title: Hinze, Yan and Zhou, Example 5.2
    domain: *crossed
    equation: {diffusion: 1e-4, velocity: [2, 3], reaction: 1}
    control: {weight: 0.1, lower: -5, upper: -1}
    exact:
      state: 2/pi * atan(100*(y - x/2 - 1/4))
      adjoint: 16*x*(1 - x)*y*(1 - y) * (1/2 + atan(200*(1/16 - (x - 1/2)^2 - (y - 1/2)^2))/pi)
    method: {stabilization: 0.05}
    stop: {dofs: 2e4}
    cases:
      adaptive: {}
      by state: {adapt.indicator: state}
      by adjoint: {adapt.indicator: adjoint}
      uniform: {adapt.marking: uniform}
      uniform, nodal: {adapt.marking: uniform, method.control: nodal}

figures:
  papers/hinze-yan-zhou-2009/figure-5.1:
    <<: &adaptive {study: convection-layers, select: {case: adaptive}}
    caption: Example 5.2, the exact state.
    panels:
      - {plot: field, field: state, exact: true, surface: true}

  papers/hinze-yan-zhou-2009/figure-5.2:
    <<: &by-state {study: convection-layers, select: {case: by state}, at: {vertices: 3000}}
    caption: The mesh adapted to the state's terms η1² + η2². The paper does not give its size.
    panels: [{plot: mesh}]

  papers/hinze-yan-zhou-2009/figure-5.3:
    <<: *by-state
    caption: The computed state on the mesh of Figure 5.2.
    panels:
      - {plot: field, field: state, surface: true}

  papers/hinze-yan-zhou-2009/figure-5.4:
    <<: *adaptive
    caption: Example 5.2, the exact adjoint.
    panels:
      - {plot: field, field: adjoint, exact: true, surface: true}

  papers/hinze-yan-zhou-2009/figure-5.5:
    <<: &by-adjoint {study: convection-layers, select: {case: by adjoint}, at: {vertices: 3000}}
    caption: The mesh adapted to the adjoint's terms η3² + η4².
    panels: [{plot: mesh}]

  papers/hinze-yan-zhou-2009/figure-5.6:
    <<: *by-adjoint
    caption: The computed adjoint on the mesh of Figure 5.5.
    panels:
      - {plot: field, field: adjoint, surface: true}

  papers/hinze-yan-zhou-2009/figure-5.7:
    <<: *adaptive
    caption: The mesh adapted to all four terms.
    panels: [{plot: mesh, at: {vertices: 3000}}]

  papers/hinze-yan-zhou-2009/figure-5.8:
    caption: >-
      The borders of the active sets, in the whole domain and magnified. The variational control's runs through the
      triangles, close to the exact one; the nodal control's follows their edges.
    study: convection-layers
    select: {case: [uniform, "uniform, nodal"]}
    level: 4
    panels:
      - {plot: active-set, exact: true, labels: [variational, nodal], frame: &zoom [0.63, 0.76, 0.6, 0.73]}
      - {plot: active-set, exact: true, labels: [variational, nodal], zoom: *zoom}

tables:
  papers/hinze-yan-zhou-2009/table-5.1:
    caption: Example 5.1 on uniform meshes, with the variational control.
    study: convection-smooth
    select: {case: variational}
    columns:
      - &nodes {y: vertices, printed: [41, 145, 545, 2113]}
      - y: error_state_star
        printed: [0.5682, 0.2050, 0.07302, 0.02594]
        printed_orders: [1.47, 1.49, 1.49]
        <<: &star
          order: true
          tolerance: 0.01
          order_within: 0.1
          reason: The printed column is not the star norm as the paper defines it; only the orders can be compared.
      - {<<: *star, y: error_adjoint_star, printed: [0.2332, 0.08121, 0.02883, 0.01030], printed_orders: [1.52, 1.49, 1.49]}
      - y: error_control_l2
        order: true
        printed: [0.2702, 0.07748, 0.01992, 0.005031]
        printed_orders: [1.80, 1.96, 1.99]
        tolerance: 0.01
        order_within: 0.1

  papers/hinze-yan-zhou-2009/table-5.2:
    caption: Example 5.1 on uniform meshes, with the nodal control.
    study: convection-smooth
    select: {case: nodal}
    columns:
      - *nodes
      - {<<: *star, y: error_state_star, printed: [0.5636, 0.2052, 0.07334, 0.02608], printed_orders: [1.46, 1.48, 1.49]}
      - {<<: *star, y: error_adjoint_star, printed: [0.2341, 0.08132, 0.02883, 0.01030], printed_orders: [1.53, 1.50, 1.49]}
      - y: error_control_l2
        order: true
        printed: [0.2548, 0.07962, 0.02356, 0.007089]
        printed_orders: [1.68, 1.76, 1.73]
        tolerance: 0.01
        order_within: 0.1
        reason: This error sits at the kinks and depends on the quadrature, which the paper does not give.

  papers/hinze-yan-zhou-2009/table-5.3:
    caption: Example 5.2 on a uniform mesh, and on the adaptive mesh nearest in size to the paper's 1174 nodes.
    study: convection-layers
    rows:
      - {label: uniform, select: {case: uniform}, at: {vertices: 2113}}
      - {label: adaptive, select: {case: adaptive}, at: {vertices: 1174}}
    columns:
      - y: vertices
        printed: [2113, 1174]
        reason: &marking The paper does not give its marking rule, so the adaptive meshes differ.
      - {y: error_state_l2, printed: [0.03259, 0.01492], tolerance: 0.01, reason: *marking}
      - {y: error_adjoint_l2, printed: [0.01100, 0.01589], tolerance: 0.01, reason: *marking}
      - y: error_state_star
        printed: [0.06191, 0.03891]
        tolerance: 0.01
        convention: {label: energy norm, y: error_state_energy}
        reason: The printed value is the energy norm, not the star norm. The adaptive meshes differ.
      - y: error_adjoint_star
        printed: [0.04213, 0.04593]
        tolerance: 0.01
        convention: {label: twice the energy norm, y: error_adjoint_energy, factor: 2}
        reason: The printed value is twice the energy norm, not the star norm. The adaptive meshes differ.
      - {y: error_control_l2, printed: [0.07245, 0.09854], tolerance: 0.01, reason: *marking}

claims:
  - &order
    paper: hinze-yan-zhou-2009
    item: Example 5.1, the state's star norm falls like h^(3/2), as a rate against triangles
    printed: -0.75
    within: 0.05
    study: convection-smooth
    select: {case: variational}
    rate: error_state_star
    x: triangles
  - <<: *order
    item: Example 5.1, the adjoint's star norm falls like h^(3/2), as a rate against triangles
    rate: error_adjoint_star
