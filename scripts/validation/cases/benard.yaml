# A layer of fluid between rigid walls, which is heated from below.
mesh: benard.geo
parameters: {rayleigh: 1500, prandtl: 0.71}
mu: prandtl
force: [0, rayleigh*prandtl*T]
boundaries: {bottom: wall, top: wall}
periodic: [[left, right]]
scalars:
  T:
    diffusivity: 1
    boundaries: {bottom: {value: 1}, top: {value: 0}}
time: steady
