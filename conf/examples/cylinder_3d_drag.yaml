# The flow of cylinder_3d1z, with the coefficients of drag and lift and their error bars.
mesh: cylinder_3d.geo
parameters: {speed: 0.2, area: 0.1*0.41}
mu: 1e-3
boundaries:
  inlet: {velocity: ["36*speed*y*z*(0.41 - y)*(0.41 - z)/0.41^4", 0, 0]}
  outlet: outflow
  default: wall
quantities:
  drag: 2*force_x(cylinder)/(rho*speed^2*area)
  lift: 2*force_y(cylinder)/(rho*speed^2*area)
