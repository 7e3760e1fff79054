# The flow of cylinder_2d2, with the peaks of its forces and its Strouhal number in the last second.
mesh: cylinder.geo
parameters: {speed: 1, diameter: 0.1, height: 0.41}
mu: 1e-3
boundaries:
  inlet: {flow_rate: speed*height}
  outlet: outflow
  default: wall
time: {end: 8}
averages: {start: 7}
quantities:
  drag: greatest(2*force_x(cylinder)/(rho*speed^2*diameter))
  lift: greatest(2*force_y(cylinder)/(rho*speed^2*diameter))
  strouhal: frequency(force_y(cylinder))*diameter/speed
