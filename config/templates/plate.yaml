# The load on a simply supported plate is the control.
# Minimise 1/2 |state - target|^2 + weight/2 |control|^2, with lower <= control <= upper.
# Run it with: ocafem run plate.yaml
studies:
  plate:
    domain: {shape: rectangle, cells: 8}   # or lshape, or a polygon, or {file: part.msh}
    equation: {operator: plate}            # the bilaplacian of state is source + control
    control: {weight: 1e-6, lower: 0, upper: 150}
    objective:
      target: 16*x*(1 - x)*y*(1 - y)*x     # a formula, a number, or {file: data.csv}
    method: {scale_control: true}          # refine for the control's error too
    stop: {dofs: 2e4}                      # or tolerance: 1e-3, or levels: 10

    # To have your own words and units in the report and the figures, remove the # from these lines:
    # names: {state: deflection, control: load over stiffness}
    # units: {length: m, state: m, control: 1/m³}

    # To compare runs, remove the # from these lines:
    # cases:
    #   adaptive: {}
    #   uniform: {adapt.marking: uniform}
    # sweep:
    #   control.weight: [1e-1, 1e-2, 1e-3]
