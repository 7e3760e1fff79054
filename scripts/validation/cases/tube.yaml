# The period is 1, so that Womersley's number R sqrt(omega rho / mu) is 6.
mesh: tube.geo
mu: 2*pi/36
boundaries:
  inlet: {flow_rate: 1 + 2*sin(2*pi*t), profile: womersley}
  outlet: outflow
  wall: wall
time: {end: 2}
wall_shear: [wall]
