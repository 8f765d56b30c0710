# Three worked examples in SI units, which docs/examples.md walks through.
studies:
  # A steel slab, 20 cm by 10 cm, is heated through its top and held at 400 K on its left. Its other three faces
  # radiate. Its right half should be near 900 K, but no point may pass 950 K.
  slab:
    title: A radiating slab that must never be above 950 K
    names: {state: temperature, control: heat flux}
    units: {length: m, state: K, control: W/m²}
    parameters: {emissivity: 0.8, sigma: 5.67e-8}
    domain: {box: [0, 0.2, 0, 0.1], cells: 4}
    equation: {diffusion: 15}
    boundary:
      dirichlet: left
      value: 400
      nonlinearity: emissivity*sigma*(state^4 - 300^4)
    control: {kind: neumann, where: top, weight: 1e-7, lower: 0, upper: 1.2e5}
    state: {upper: 950}
    objective: {target: 900, where: x > 0.1}
    stop: {accuracy: 1e-3}

  # An aluminium plate, 60 cm by 40 cm and 5 mm thick, is clamped on its left and loses 12 W/(m² K) to a room at 20 °C.
  # Where should heating foil of 4 kW/m² go, to hold a round tray at 80 °C? Each watt has a price, and otherwise only
  # the limits matter.
  hotplate:
    title: Where should the heaters go?
    names: {state: temperature, control: heating}
    units: {length: m, state: °C, control: W/m²}
    parameters: {loss: 12, room: 20}
    domain: {box: [0, 0.6, 0, 0.4], cells: 6}
    equation: {diffusion: 200*0.005, reaction: loss, source: loss*room}
    boundary: {dirichlet: left, value: room}
    control: {weight: 0, sparsity: 0.05, lower: 0, upper: 4000}
    objective:
      target: 80
      where: hypot(x - 0.35, y - 0.2) < 0.13
    stop: {accuracy: 1e-3}

  # A steel die, 30 cm by 10 cm and cooled from below, has three cartridge heaters of 16 mm. Each amplitude is one
  # heater's power in W per metre of its length. Which powers explain what twelve thermocouples read, in °C?
  die:
    title: "Three heaters and twelve thermocouples: what power has each?"
    names: {state: temperature, control: heating}
    units: {length: m, state: °C, control: W/m³}
    parameters: {r: 0.008, per_watt: 1/(pi*r^2)}
    domain: {box: [0, 0.3, 0, 0.1], cells: 6}
    equation: {diffusion: 40}
    boundary:
      dirichlet: none
      transfer: {bottom: 300, all: 10}
      flux: {bottom: 300*20, all: 10*20}
    control:
      weight: 0
      lower: 0
      upper: 6000
      actuators:
        west: {shape: "per_watt*(hypot(x - 0.06, y - 0.06) < r)"}
        middle: {shape: "per_watt*(hypot(x - 0.15, y - 0.06) < r)"}
        east: {shape: "per_watt*(hypot(x - 0.24, y - 0.06) < r)"}
    objective:
      # Made-up readings: the model's at 4000, 1500 and 3000 W/m, with noise of 0.5 K.
      sensors: [
        [0.025, 0.02, 127.0], [0.075, 0.02, 128.0], [0.125, 0.02, 121.2],
        [0.175, 0.02, 117.4], [0.225, 0.02, 117.7], [0.275, 0.02, 114.8],
        [0.025, 0.09, 154.4], [0.075, 0.09, 157.6], [0.125, 0.09, 145.1],
        [0.175, 0.09, 140.3], [0.225, 0.09, 143.1], [0.275, 0.09, 137.9],
      ]
    stop: {accuracy: 1e-4}
