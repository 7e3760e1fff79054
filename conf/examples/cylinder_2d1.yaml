# Schäfer and Turek's 2D-1: steady flow past a cylinder at a Reynolds number of 20.
# The drag and lift coefficients are 500 times the force's components.
mesh: cylinder.geo
mu: 1e-3
rho: 1
parameters: {peak: 0.3}
boundaries:
  inlet: {velocity: ["4*peak*y*(0.41 - y)/0.41^2", 0]}
  walls: wall
  cylinder: wall
  outlet: outflow
time: steady
forces: [cylinder]
probes: {front: [0.15, 0.2], back: [0.25, 0.2]}
