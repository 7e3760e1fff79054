# Water at 1 m/s in a smooth pipe of 2 cm, at a Reynolds number of 20,000.
mesh: {file: turbulent_pipe.geo, layers: auto}
geometry: axisymmetric
parameters: {speed: 1, D: 0.02, L: 0.6, fineness: 1}
rho: 998.2
mu: 1.002e-3
turbulence: spalart_allmaras
boundaries:
  inlet: {flow_rate: speed*pi*D^2/4}
  outlet: outflow
  wall: wall
quantities:
  friction_factor: (mean_pressure(inlet) - mean_pressure(outlet))*D/L/(rho*speed^2/2)
