# The README's picture: ocafem run docs/images/overview.yaml results/overview.png
studies:
  overview:
    domain: {shape: lshape, cells: 4}
    control: {weight: 1e-2, upper: 4}
    objective: {target: 1}
    method: {degree: 2}
    stop: {dofs: 6e4}
    cases:
      adaptive: {}
      uniform: {adapt.marking: uniform}
figures:
  overview:
    panels:
      - {plot: mesh, select: {case: adaptive}, at: {triangles: 2000}}
      - {plot: field, field: control, select: {case: adaptive}}
      - {plot: convergence, slopes: [-1], rates: true}
style: {width: 9, font_size: 9.5, dpi: 150}
