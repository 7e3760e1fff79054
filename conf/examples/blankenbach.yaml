# Mantle convection: case 2a of Blankenbach and others (1989). parameters.contrast=1 is case 1a.
mesh: box.geo
equations: stokes
parameters: {rayleigh: 1e4, contrast: 1000}
mu: contrast^(-T)
force: [0, rayleigh*T]
boundaries: {default: slip}
scalars:
  T:
    diffusivity: 1
    initial: 1 - y + 0.01*cos(pi*x)*sin(pi*y)  # Rest is steady too, but unstable.
    boundaries: {bottom: {value: 1}, top: {value: 0}}
time: steady
