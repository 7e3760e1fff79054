# Schäfer and Turek's 2D-3: the inflow past a cylinder swells to a Reynolds number of 100 and dies.
# The drag and lift coefficients are 20 times the force's components.
mesh: cylinder.geo
mu: 1e-3
rho: 1
parameters: {peak: 1.5}
boundaries:
  inlet: {velocity: ["4*peak*sin(pi*t/8)*y*(0.41 - y)/0.41^2", 0]}
  walls: wall
  cylinder: wall
  outlet: outflow
time: {end: 8}
output: {interval: 0.1}
forces: [cylinder]
probes: {front: [0.15, 0.2], back: [0.25, 0.2]}
