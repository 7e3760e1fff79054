# The flow of cylinder_2d1, with Schäfer and Turek's three numbers and their error bars.
# Add accuracy=1e-5 to have the mesh refined until they are that accurate.
mesh: cylinder.geo
parameters: {speed: 0.2, diameter: 0.1, height: 0.41}
mu: 1e-3
boundaries:
  inlet: {flow_rate: speed*height}
  outlet: outflow
  default: wall
probes: {front: [0.15, 0.2], back: [0.25, 0.2]}
quantities:
  drag: 2*force_x(cylinder)/(rho*speed^2*diameter)
  lift: 2*force_y(cylinder)/(rho*speed^2*diameter)
  pressure_drop: pressure(front) - pressure(back)
