# The bending moment on the edge of a simply supported plate is the control.
# Minimise 1/2 |state - target|^2 + weight/2 |control|^2, with lower <= control <= upper.
# Run it with: ocafem run moment.yaml
studies:
  moment:
    domain: {shape: rectangle, cells: 8}   # or lshape, or a polygon, or {file: part.msh}
    equation: {operator: plate, source: 10}
    control:
      kind: moment
      where: all                           # or some sides, such as [left, right]
      weight: 1e-4
      upper: 0.3
    objective: {target: 0}                 # keep the loaded plate flat
    method: {scale_control: true}          # refine for the control's error too
    stop: {dofs: 2e4}                      # or tolerance: 1e-3, or levels: 10

    # To have your own words and units in the report and the figures, remove the # from these lines:
    # names: {state: deflection, control: moment over stiffness}
    # units: {length: m, state: m, control: 1/m}

    # To compare runs, remove the # from these lines:
    # cases:
    #   adaptive: {}
    #   uniform: {adapt.marking: uniform}
    # sweep:
    #   control.weight: [1e-1, 1e-2, 1e-3]
