# The flow of heated_cavity, with its Nusselt number and an error bar.
mesh: box.geo
parameters: {rayleigh: 1e6, prandtl: 0.71}
mu: prandtl
force: [0, rayleigh*prandtl*T]
scalars:
  T: {diffusivity: 1, boundaries: {left: {value: 1}, right: {value: 0}}}
boundaries: {default: wall}
quantities: {nusselt: flux_T(right)}
