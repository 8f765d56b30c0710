# The state's values on the boundary are the control.
# Minimise 1/2 |state - target|^2 + weight/2 |control|^2, with lower <= control <= upper.
# Run it with: ocafem run dirichlet.yaml
studies:
  dirichlet:
    domain: {shape: rectangle, cells: 8}   # or lshape, or a polygon, or {file: part.msh}
    equation: {source: 0}                  # -div(diffusion grad state) + reaction state = source
    control:
      kind: dirichlet
      where: all                           # or some sides, such as [left, top]
      weight: 1e-1
      upper: 0.6
    objective:
      target: 1 + sin(pi*x) * y            # a formula, a number, or {file: data.csv}
    stop: {accuracy: 1e-3}                 # objective and control to 0.1%; add dofs: 1e5 to limit the size

    # To have your own words and units in the report and the figures, remove the # from these lines:
    # names: {state: temperature, control: wall temperature}
    # units: {length: m, state: °C, control: °C}

    # To compare runs, remove the # from these lines:
    # cases:
    #   adaptive: {}
    #   uniform: {adapt.marking: uniform}
    # sweep:
    #   control.weight: [1e-1, 1e-2, 1e-3]
