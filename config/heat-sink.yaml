# A 20 W chip sits under the copper slug of an aluminium heat sink, in air at 25 °C. A heating foil covers the rest of
# the underside. How should it be driven to hold all of the underside near 70 °C?
studies:
  heat-sink:
    title: A heat sink of two materials, with a heating foil
    names: {state: temperature, control: heat flux}
    units: {length: m, state: °C, control: W/m²}
    parameters: {air: 25, h: 60, chip: 20/(pi*0.012^2)}
    domain: {file: meshes/heat-sink.msh}
    equation:
      diffusion: {aluminium: 160, copper: 390}
    boundary:
      dirichlet: none
      transfer: {cooled: h}
      flux: {cooled: h*air, contact: chip}
    control: {kind: neumann, where: underside, weight: 1e-8, lower: 0, upper: 10000}
    objective: {target: 70, observe: boundary, where: [underside, contact]}
    stop: {accuracy: 3e-3, dofs: 3e5}
