# Release 761cc44 made results/ from this file. Those results are never to be written again.
studies:
  s:
    domain: {cells: 2}
    control: {weight: 0.01, upper: 2}
    objective: {target: 1 + x}
    stop: {levels: 2}
    cases:
      galerkin:
        method: {name: galerkin, degree: 3}
        control.where: x > 0.25
        state.upper: 0.08
        objective.sensors: [[0.5, 0.5, 1]]
      ball:
        domain: {shape: ball, cells: 2}
        method: {name: galerkin, degree: 1}
        stop.levels: 1
      trace:
        method: {name: trace}
        control: {kind: dirichlet, upper: 1.5}
