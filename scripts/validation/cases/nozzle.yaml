# The Reynolds number is 200, by the outlet's diameter and its mean speed.
mesh: nozzle.geo
geometry: axisymmetric
mu: 1/200
boundaries: {inlet: {flow_rate: pi/4}, wall: wall, outlet: outflow}
forces: [wall]
wall_shear: [wall]
probes: {throat: [4, 0]}
