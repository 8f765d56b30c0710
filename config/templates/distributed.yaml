# A source in the domain is the control.
# Minimise 1/2 |state - target|^2 + weight/2 |control|^2, with lower <= control <= upper.
# Run it with: ocafem run distributed.yaml
studies:
  distributed:
    domain: {shape: rectangle, cells: 8}   # or lshape, or a polygon, or {file: part.msh}
    equation:                              # -div(diffusion grad state) + reaction state = source + control
      diffusion: 1
      reaction: 0
    boundary: {dirichlet: all}             # state = 0 there; the rest has no flux
    control: {weight: 1e-3, lower: -5, upper: 5}
    objective:
      target: sin(2*pi*x) * y              # a formula, a number, or {file: data.csv}
    stop: {accuracy: 1e-3}                 # objective and control to 0.1%; add dofs: 1e5 to limit the size

    # To have your own words and units in the report and the figures, remove the # from these lines:
    # names: {state: temperature, control: heating}
    # units: {length: m, state: °C, control: W/m³}

    # To compare runs, remove the # from these lines:
    # cases:
    #   adaptive: {}
    #   uniform: {adapt.marking: uniform}
    # sweep:
    #   control.weight: [1e-1, 1e-2, 1e-3]
