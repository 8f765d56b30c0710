# The README's picture: ocafem run docs/images/overview.yaml results/overview.png
studies:
  overview:
    domain: {cells: 4}
    control: {weight: 1e-4, lower: -25, upper: 25}
    objective:
      target: sin(2*pi*x) * sin(pi*y) * (1 + x)/2
    method: {degree: 2}
    stop: {dofs: 1e5}
    cases:
      adaptive: {}
      uniform: {adapt.marking: uniform}
figures:
  overview:
    panels:
      - {plot: mesh, select: {case: adaptive}, at: {triangles: 4000}}
      - {plot: field, field: control, surface: true, select: {case: adaptive}}
      - {plot: convergence, slopes: [-3/2], rates: true}
style: {width: 8.5, font_size: 10, dpi: 150}
