# Plane Poiseuille flow, u = 1 - y^2, at a Reynolds number of 10,000.
mesh: orszag.geo
element: P3P2
mu: 1e-4
force: [2*mu, 0]
initial: [1 - y^2, 0]
boundaries: {walls: wall}
periodic: [[left, right]]
time: steady
