# Developed flow between two walls. The friction speed is 1, so the flow rate is the bulk U+.
mesh: turbulent_channel.geo
parameters: {re_tau: 395, across: 20}
mu: 1/re_tau
turbulence: spalart_allmaras
force: [1, 0]
periodic: [[left, right]]
boundaries: {wall: wall, centre: slip}
probes: {centre: [0.5, 1]}
