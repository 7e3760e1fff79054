# The Reynolds number is that of the inflow's peak and the inlet's half height.
mesh: expansion.geo
parameters: {reynolds: 35}
mu: 1/reynolds
boundaries:
  inlet: {velocity: [1 - y^2, 0]}
  walls: wall
  outlet: outflow
time: steady
