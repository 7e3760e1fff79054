# A fluid that thins under shear, driven through a channel by a pressure gradient of 2.
# The exact flow rate is n/(4 n + 2): 0.125 for n = 0.5.
mesh: channel.geo
parameters: {n: 0.5}
mu: {power_law: {k: 1, n: n}}
boundaries:
  inlet: {pressure: 4}
  outlet: outflow
  walls: wall
time: steady
forces: [walls]
probes: {middle: [1, 0]}
