# A source in a flow is the control.
# Minimise 1/2 |state - target|^2 + weight/2 |control|^2, with lower <= control <= upper.
# Run it with: ocafem run convection.yaml
studies:
  convection:
    domain: {shape: rectangle, cells: 8}   # or lshape, or a polygon, or {file: part.msh}
    equation:                              # -div(diffusion grad state) + velocity . grad state + reaction state = control
      diffusion: 1e-2
      velocity: [1, x/2]
      reaction: 1
    boundary:
      dirichlet: [left, bottom]            # state = 0 there, where the flow enters
    control: {weight: 1e-2, lower: 0, upper: 2}
    objective:
      target: exp(-20*((x - 0.6)^2 + (y - 0.5)^2))
    stop: {accuracy: 1e-3}                 # objective and control to 0.1%; add dofs: 1e5 to limit the size

    # To have your own words and units in the report and the figures, remove the # from these lines:
    # names: {state: concentration, control: dosing}
    # units: {length: m, state: mol/m³, control: mol/(m³·s)}

    # To compare runs, remove the # from these lines:
    # cases:
    #   adaptive: {}
    #   uniform: {adapt.marking: uniform}
    # sweep:
    #   control.weight: [1e-1, 1e-2, 1e-3]
