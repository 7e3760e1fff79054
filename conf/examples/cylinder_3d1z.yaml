# Schäfer and Turek's 3D-1Z: steady flow past a round cylinder at a Reynolds number of 20.
# The drag and lift coefficients are 2 / (0.2^2 * 0.1 * 0.41) = 1219.5 times the force's components.
mesh: cylinder_3d.geo
mu: 1e-3
rho: 1
parameters: {peak: 0.45}
boundaries:
  inlet: {velocity: ["16*peak*y*z*(0.41 - y)*(0.41 - z)/0.41^4", 0, 0]}
  walls: wall
  cylinder: wall
  outlet: outflow
time: steady
forces: [cylinder]
probes: {front: [0.45, 0.2, 0.205], back: [0.55, 0.2, 0.205]}
