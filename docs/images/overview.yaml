# The README's pictures: ocafem run config/*-20*.yaml docs/images/overview.yaml results/{answer,papers}.png
studies:
  heating:
    domain: {shape: lshape, cells: 8}
    equation: {reaction: 1}
    boundary: {dirichlet: left}
    control: {weight: 0.05, lower: -1, upper: 0.5}
    objective:
      target: exp(x)*sin(y)
    stop: {accuracy: 1e-4}
figures:
  answer:
    study: heating
    panels:
      - {plot: problem}
      - {plot: field, field: control}
      - {plot: convergence, y: [objective_uncertainty, control_uncertainty]}
  papers:
    columns: 5
    notation: paper
    panels:
      - {plot: field, field: control, surface: true, study: domain-observation, select: {method.degree: 2, method.estimator: objective}, title: distributed control}
      - {plot: mesh, study: neumann-lshape, select: {case: Θ = 0.5}, level: 9, title: Neumann control}
      - {plot: field, surface: true, study: dirichlet-corners, select: {case: "θ = 0.5, γ = 0.1"}, title: Dirichlet control}
      - {plot: mesh, study: convection-layers, select: {case: adaptive}, at: {vertices: 3000}, title: convection}
      - {plot: mesh, study: plate-lshape-moment, at: {triangles: 2000}, title: a plate}
style: {width: 10, font_size: 9.5, dpi: 110}
