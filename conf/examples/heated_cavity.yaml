# Air between a hot and a cold wall. The flux through either is the Nusselt number.
mesh: box.geo
parameters: {rayleigh: 1e6, prandtl: 0.71}
mu: prandtl
force: [0, rayleigh*prandtl*T]
boundaries: {default: wall}
scalars:
  T:
    diffusivity: 1
    boundaries: {left: {value: 1}, right: {value: 0}}
time: steady
