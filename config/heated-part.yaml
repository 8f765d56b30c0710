# A steel plate, held at 20 °C at its base and cooled through a hole and its skin, has a copper heater in it.
# How should the heater be driven to keep the steel near 80 °C?
studies:
  heated-part:
    title: A heated part of two materials, with a cooling hole
    names: {state: temperature, control: heating}
    units: {length: dm, state: °C, control: W/dm³}
    parameters: {ambient: 20}
    domain: {file: meshes/heated-part.msh}
    equation:
      diffusion: {steel: 5, copper: 40}
    boundary:
      dirichlet: base
      value: ambient
      transfer: {hole: 5, skin: 0.2}
      flux: {hole: 5*ambient, skin: 0.2*ambient}
    control: {where: copper, lower: 0, upper: 6000}
    objective: {target: 80, where: steel}
    stop: {accuracy: 1e-3}
    sweep:
      control.weight: [3e-3, 1e-3, 3e-4, 1e-4]
