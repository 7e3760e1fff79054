# Water in a pipe of radius R = 1 mm and length L = 6 mm, driven by pressure alone. SI units.
# Poiseuille's flow rate is pi R^4 drop / (8 mu L) = 3.2725e-8, at a Reynolds number of 21.
mesh: pipe.geo
mu: 1e-3
rho: 1000
parameters: {drop: 0.5}
boundaries:
  inlet: {pressure: drop}
  outlet: outflow
  pipe: wall
time: steady
forces: [pipe]
probes: {centre: [3e-3, 0, 0]}
