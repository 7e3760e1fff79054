# The flat plate of NASA's Turbulence Modeling Resource: the Reynolds number of a unit length is 5e6.
mesh: turbulent_plate.geo
parameters: {along: 48, across: 36, first: 4e-6, speed: 1}
mu: 2e-7
turbulence: spalart_allmaras
boundaries:
  inlet: {velocity: [speed, 0]}
  ahead: slip
  plate: wall
  top: outflow
  outlet: outflow
forces: [plate]
probes: {wall: [0.970084, 1e-8]}
