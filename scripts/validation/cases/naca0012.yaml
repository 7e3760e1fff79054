# A NACA 0012 aerofoil at a chord Reynolds number of 6e6.
mesh: {file: naca0012.geo, layers: auto}
parameters: {angle: 10, speed: 1, fineness: 1, a: angle*pi/180}
mu: 1/6e6
turbulence: spalart_allmaras
boundaries:
  aerofoil: wall
  far: {velocity: [speed*cos(a), speed*sin(a)]}
  outlet: outflow
quantities:
  drag: 2*(force_x(aerofoil)*cos(a) + force_y(aerofoil)*sin(a))/(rho*speed^2)
  lift: 2*(force_y(aerofoil)*cos(a) - force_x(aerofoil)*sin(a))/(rho*speed^2)
accuracy: none
