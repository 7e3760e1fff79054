# Dye meets clear fluid. The Péclet and Reynolds numbers are those of the outlet.
mesh: mixer.geo
parameters: {peclet: 1e4, reynolds: 20}
mu: 1/reynolds
where: {dyed: y == 1.5, clear: y == -1.5, outlet: x == 5}
boundaries: {dyed: {flow_rate: 0.5}, clear: {flow_rate: 0.5}, outlet: outflow, default: wall}
scalars:
  c: {diffusivity: 1/peclet, boundaries: {dyed: {value: 1}, clear: {value: 0}}}
time: steady
