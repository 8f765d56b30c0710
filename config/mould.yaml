# A body of revolution, a conductivity that depends on the temperature, and a contact. See docs/examples.md.
studies:
  # A stainless steel mould, 12 cm across, stands on a copper plate. The melt draws heat from the cavity's wall, which
  # should be at 400 °C. Heaters lie under the plate and around the mould. x is the radius, and y the axis.
  mould:
    title: A steel mould on a copper heating plate
    names: {state: temperature, control: heat flux}
    units: {length: m, state: °C, control: W/m²}
    domain:
      axisymmetric: true
      vertices: [[0, 0], [0.07, 0], [0.07, 0.015], [0.06, 0.015], [0.06, 0.08], [0.04, 0.08], [0.03, 0.035], [0, 0.03]]
      regions:
        plate: [[0, 0], [0.07, 0], [0.07, 0.015], [0, 0.015]]
    equation:
      diffusion: {plate: 400 - 0.07*state, all: 14.6 + 0.0127*state}
      contact: {plate: 2000}  # on the plate's border with the rest
    boundary:  # side6 and side7 are the cavity, whose melt is at 150 °C
      dirichlet: none
      transfer: {side6: 150, side7: 150, all: 10}
      flux: {side6: 150*150, side7: 150*150, all: 10*20}
    control:
      kind: neumann
      where: [side1, side4]
      weight: 1e-7
      lower: 0
      upper: 40000
    objective: {observe: boundary, where: [side6, side7], target: 400}
    outputs:
      through_contact: {integral: flux, where: contact and plate}
      plate_mean: {mean: state, where: plate}
    stop: {accuracy: 1e-3}
