# Problems in time with true values. time_truths.py computes them without ocafem, and also gives the optimal controls.
# Two resolutions in space and time agree on the objectives within 2e-7, and on the state's peaks within 1e-4.
x-objectives:
  sine: 1.04478359
  lamps: 0.0321982443
  warmup: 224.247893
  gentle: 224.687705
  quench: 0.13049204
  ignition: 0.183611858
  shock: 0.407035007
  switching: 0.203207238
  bang-bang: 0.203194215
  field: 0.167895014
  steady-field: 0.151545453
  steady-actuators: 0.0853684694
  sparse: 0.0664845995
  tide: 0.0552535728
  radiation: 25338.8142
  capped: 0.334684935
  logged: 0.0106702651
x-peaks:
  sine: 0.225347
  lamps: 0.761426
  warmup: 127.239
  gentle: 120
  quench: 1.59566
  ignition: 2.31775
  shock: 1.57443
  switching: 0.357766
  bang-bang: 0.357858
  field: 0.567412
  steady-field: 1.12156
  steady-actuators: 1.95156
  sparse: 0.338212
  tide: 0.685241
  radiation: 889.427
  capped: 1.2
  logged: 0.638181

studies:
  # The amplitude is 1 - t (from DOpElib's examples).
  sine:
    domain: {box: [0, pi, 0, pi]}
    time: {end: 1}
    control: {weight: 1, actuators: {a: {shape: sin(x)*sin(y)}}}
    objective: {target: sin(x)*sin(y)*((3 - 2*t - 3*exp(-2*t))/4 + (4 + 8*(1 - t))/pi^2)}
  # Two bounded amplitudes, and a target at the end.
  lamps:
    domain: {cells: 4}
    time: {end: 2}
    equation: {diffusion: 0.1}
    boundary: {dirichlet: none, transfer: {left: 2}}
    control: {weight: 0.01, lower: 0, upper: 6, actuators: {a: {shape: exp(-10*((x - 0.3)^2 + (y - 0.7)^2))}, b: {shape: exp(-10*((x - 0.8)^2 + (y - 0.5)^2))}}}
    objective: {target: x*sin(t), final: x*y, final_weight: 0.5}
  # Heat a steel slab through one face.
  warmup:
    domain: {box: [0, 0.05, 0, 0.01], cells: [4, 1]}
    time: {end: 900, initial: 20}
    equation: {diffusion: 15, capacity: 3600000.0}
    boundary: {dirichlet: none, transfer: {right: 50}, flux: {right: 1000}}
    control: {kind: neumann, where: left, weight: 1.0e-08, lower: 0, upper: 50000.0}
    objective: {target: 100}
  # The same, never above 120.
  gentle:
    domain: {box: [0, 0.05, 0, 0.01], cells: [4, 1]}
    time: {end: 900, initial: 20}
    equation: {diffusion: 15, capacity: 3600000.0}
    boundary: {dirichlet: none, transfer: {right: 50}, flux: {right: 1000}}
    control: {kind: neumann, where: left, weight: 1.0e-08, lower: 0, upper: 50000.0}
    objective: {target: 100}
    state: {upper: 120}
  # The initial state contradicts the Dirichlet values.
  quench:
    domain: {cells: 4}
    time: {end: 1, initial: 1}
    equation: {diffusion: 0.2}
    boundary: {dirichlet: [left, right]}
    control: {weight: 0.001, actuators: {a: {shape: exp(-30*(x - 0.4)^2)}}}
    objective: {target: 1.5*t}
  # A source switches on at an odd time.
  ignition:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.5, source: "where(t > 0.371 and x > 0.5, 8, 0)"}
    boundary: {dirichlet: left}
    control: {weight: 0.01, actuators: {a: {shape: exp(-30*(x - 0.7)^2)}}}
    objective: {target: x}
  # A Dirichlet value jumps in time.
  shock:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.3}
    boundary: {dirichlet: [left, right], value: "where(t > 0.437, 1 - x, 0)"}
    control: {weight: 0.003, actuators: {a: {shape: exp(-30*(x - 0.6)^2)}}}
    objective: {target: 1.5}
  # At a tiny weight, the amplitude all but jumps between its bounds.
  switching:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.2}
    boundary: {dirichlet: [left, right]}
    control: {weight: 1.0e-05, lower: -1, upper: 2, actuators: {a: {shape: exp(-30*(x - 0.4)^2)}}}
    objective: {target: cos(8*t)}
  # At weight 0 it does jump.
  bang-bang:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.2}
    boundary: {dirichlet: [left, right]}
    control: {weight: 0, lower: -1, upper: 2, actuators: {a: {shape: exp(-30*(x - 0.4)^2)}}}
    objective: {target: cos(8*t)}
  # A bounded field, whose active sets travel.
  field:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.5}
    boundary: {dirichlet: [left, right]}
    control: {weight: 0.005, lower: -3, upper: 5}
    objective: {target: sin(5*x - 4*t)}
  # A bounded field that is constant in time.
  steady-field:
    domain: {cells: 4}
    time: {end: 2}
    equation: {diffusion: 0.2}
    boundary: {dirichlet: left, transfer: {right: 1}}
    control: {steady: true, weight: 0.002, lower: -1, upper: 3}
    objective: {target: t*sin(4*x)}
  # Three constant amplitudes without bounds, at weight 0.
  steady-actuators:
    domain: {cells: 4}
    time: {end: 1.5, initial: cos(3*x)}
    equation: {diffusion: 0.1}
    boundary: {dirichlet: none, transfer: {left: 1}}
    control:
      steady: true
      weight: 0
      actuators: {a: {shape: exp(-30*(x - 0.2)^2)}, b: {shape: exp(-30*(x - 0.5)^2)}, c: {shape: x^2}}
    objective: {target: t, final: 1 + x, final_weight: 2}
  # Sparsity switches the amplitudes off at times.
  sparse:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.3}
    boundary: {dirichlet: [left, right]}
    control:
      weight: 0.002
      sparsity: 0.008
      lower: -4
      upper: 4
      actuators: {a: {shape: exp(-30*(x - 0.3)^2)}, b: {shape: exp(-30*(x - 0.7)^2)}}
    objective: {target: x*sin(6*t)}
  # A flow that turns round.
  tide:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.05, velocity: [sin(5*t), 0]}
    boundary: {dirichlet: [left, right]}
    control: {weight: 0.003, lower: 0, actuators: {a: {shape: exp(-30*(x - 0.3)^2)}}}
    objective: {target: exp(-30*(x - 0.6)^2)}
  # The steel slab in kelvin, radiating from its far face.
  radiation:
    domain: {box: [0, 0.05, 0, 0.01], cells: [4, 1]}
    time: {end: 900, initial: 293}
    equation: {diffusion: 15, capacity: 3600000.0}
    boundary: {dirichlet: none, nonlinearity: {right: 0.8*5.67e-8*(state^4 - 293^4)}}
    control: {kind: neumann, where: left, weight: 1.0e-07, lower: 0, upper: 300000.0}
    objective: {target: 900}
  # An actuator, and a bound on the state at one side.
  capped:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.5}
    boundary: {dirichlet: none, transfer: {left: 1}}
    control: {weight: 0.002, actuators: {a: {shape: x^2}}}
    state: {upper: 1.2, where: right}
    objective: {target: 2*sin(3*t)}
  # Made-up readings, of which one is missing. The third sensor ends early, which gets a warning.
  logged:
    domain: {cells: 4}
    time: {end: 1}
    equation: {diffusion: 0.4}
    boundary: {dirichlet: none, transfer: {left: 0.5}}
    control: {weight: 0.001, actuators: {a: {shape: exp(-30*(x - 0.2)^2)}}}
    objective:
      sensors: {file: time_log.csv, at: {TC1: [0.15, 0.5], TC2: [0.55, 0.3], TC3: [0.9, 0.8]}}
      sensor_weight: 2
