# A round nozzle, on a half plane. The Reynolds number is 200, by the outlet's diameter and mean speed.
mesh: nozzle.geo
geometry: axisymmetric
parameters: {h: 0.12}  # the size of the cells, for nozzle.geo
mu: 1/200
boundaries: {inlet: {flow_rate: pi/4}, wall: wall, outlet: outflow}
forces: [wall]
wall_shear: [wall]
probes: {throat: [4, 0]}
