# A problem in time: a schedule for three heaters, with a limit on the temperature. See docs/time.md.
studies:
  # The cross-section of a long steel die, 12 cm by 5 cm, with a groove in its upper face. That face should be at
  # 180 °C after ten minutes. Heaters lie under the die and on its sides, and the steel must not pass 200 °C there.
  warm-up:
    title: Warming up a steel die in ten minutes
    names: {state: temperature, control: heat flux}
    units: {length: m, time: s, state: °C, control: W/m²}
    domain:
      vertices: [[0, 0], [0.12, 0], [0.12, 0.05], [0.06, 0.05], [0.05, 0.03], [0.03, 0.03], [0.02, 0.05], [0, 0.05]]
    time: {end: 600, initial: 20}
    equation: {diffusion: 30, capacity: 3.6e6}
    boundary: {dirichlet: none, transfer: 15, flux: 15*20}
    control:  # An amplitude is the share of its heater's full power.
      kind: neumann
      where: [side1, side2, side8]
      weight: 0.03
      lower: 0
      upper: 1
      actuators:
        base: {shape: {side1: 40000}}
        left: {shape: {side8: 30000}}
        right: {shape: {side2: 60000}}
    state: {upper: 200, where: [side1, side2, side8]}
    objective: {observe: boundary, where: [side3, side4, side5, side6, side7], final: 180}
    outputs:
      face_min: {min: state, where: [side3, side4, side5, side6, side7], time: end}
      face_max: {max: state, where: [side3, side4, side5, side6, side7], time: end}
    method: {degree: 2, time_degree: 4}
    stop: {accuracy: 1e-2}
