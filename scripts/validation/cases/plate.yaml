# Blasius's boundary layer on a plate of length 1, at a Reynolds number of 1/mu.
mesh: plate.geo
mu: 1e-5
where:
  inlet: x == -0.3
  ahead: y == 0 and x <= 0
  plate: y == 0 and x >= 0
boundaries:
  inlet: {velocity: [1, 0]}
  ahead: slip
  plate: wall
  default: outflow
forces: [plate]
