# A stream that sways from side to side, and so carries waves down the channel.
mesh: speck.geo
mu: 2e-3
where: {inlet: x == 0, outlet: x == 2}
initial: [1, 0]
boundaries:
  inlet: {velocity: [1, "0.3*sin(pi*y)^2*sin(3*t)^3"]}
  outlet: outflow
  default: slip
time: {end: 6}
probes: {middle: [1.2, 0.4]}
