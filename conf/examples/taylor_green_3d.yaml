# The Taylor-Green vortex at Re = 1600, which breaks down into turbulence.
# Its mean kinetic energy falls fastest at t = 8.97, by 0.01286 in a unit of time.
mesh: taylor_green_3d.geo
parameters: {cubes: 16}  # along each edge; 32 gives 64^3 velocity nodes
mu: 1/1600
turbulence: wale
initial: [sin(x)*cos(y)*cos(z), -cos(x)*sin(y)*cos(z), 0]
periodic: [[left, right], [front, back], [bottom, top]]
time: {end: 12}
