# Three unknown coefficients from ten thermocouples. See docs/parameters.md.
studies:
  # The cross-section of a long steel block, 8 cm by 3 cm, on a copper plate that water holds at 20 °C. A heater puts
  # 30 kW/m² into the block's left face, and a fan blows over its top and its right face. Unknown are the steel's
  # conductivity k, the fan's transfer coefficient h, and the conductance hc of the contact with the plate.
  steel-block:
    title: Conductivity, transfer and contact of a steel block
    names: {state: temperature}
    units:
      length: m
      state: °C
      parameters: {k: W/(m·K), h: W/(m²·K), hc: W/(m²·K)}
    domain:
      vertices: [[0, 0], [0.04, 0], [0.04, 0.01], [0.08, 0.01], [0.08, 0.04], [0, 0.04], [0, 0.01]]
      regions:
        plate: [[0, 0], [0.04, 0], [0.04, 0.01], [0, 0.01]]
    equation:
      diffusion: {plate: 390, all: k}
      contact: {plate: hc}
    boundary:
      dirichlet: side1
      value: 20
      transfer: {side4: h, side5: h}
      flux: {side4: 20*h, side5: 20*h, side6: 30000}
    control:
      parameters:
        k: {start: 50, lower: 1}
        h: {start: 10, lower: 0}
        hc: {start: 5000, lower: 10}
    objective:
      # These readings are simulated: the model with k = 16, h = 60 and hc = 800, plus normal noise of 0.2 K.
      sensors: {file: data/steel-block.csv}
      noise: 0.2
    stop: {accuracy: 1e-4}
