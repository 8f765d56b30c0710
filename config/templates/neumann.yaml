# The flux through a part of the boundary is the control.
# Minimise 1/2 |state - target|^2 + weight/2 |control|^2, with lower <= control <= upper.
# Run it with: ocafem run neumann.yaml
studies:
  neumann:
    domain: {shape: rectangle, cells: 8}   # or lshape, or a polygon, or {file: part.msh}
    equation: {reaction: 1}                # -div(diffusion grad state) + reaction state = source
    control:
      kind: neumann
      where: [bottom, right]               # state = 0 on the other sides, unless boundary.dirichlet says otherwise
      weight: 1e-2
      lower: 0
      upper: 1
    objective:
      target: x - y^2                      # a formula, a number, or {file: data.csv}
    stop: {accuracy: 1e-3}                 # objective and control to 0.1%; add dofs: 1e5 to limit the size

    # To have your own words and units in the report and the figures, remove the # from these lines:
    # names: {state: temperature, control: heat flux}
    # units: {length: m, state: °C, control: W/m²}

    # To compare runs, remove the # from these lines:
    # cases:
    #   adaptive: {}
    #   uniform: {adapt.marking: uniform}
    # sweep:
    #   control.weight: [1e-1, 1e-2, 1e-3]
