# The Taylor-Green vortex. Its kinetic energy is exactly pi^2 exp(-4 mu t).
mesh: taylor_green.geo
mu: 0.05
initial: [sin(x)*cos(y), -cos(x)*sin(y)]
periodic: [[left, right], [bottom, top]]
time: {end: 5, step: auto}
probes: {p: [1, 2]}
