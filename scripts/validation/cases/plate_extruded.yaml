# The flow of plate.yaml between two planes of symmetry, which lie 0.1 apart.
mesh: plate_extruded.geo
mu: 1e-5
where:
  inlet: x == -0.3
  ahead: y == 0 and x <= 0
  plate: y == 0 and x >= 0
  left: z == 0
  right: z == 0.1
boundaries:
  inlet: {velocity: [1, 0, 0]}
  ahead: slip
  left: slip
  right: slip
  plate: wall
  default: outflow
forces: [plate]
