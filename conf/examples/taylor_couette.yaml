# Fluid between a turning cylinder and one at rest. Taylor's vortices set in at Re = 68.19.
mesh: taylor_couette.geo
geometry: axisymmetric
parameters: {reynolds: 60}
mu: 1/reynolds
boundaries:
  inner: {velocity: [0, 0, 1]}  # along the axis, along the radius, and around the axis
  outer: wall
periodic: [[left, right]]
torques: {inner: [0, 0]}
stability: {modes: 1, onset: {parameter: reynolds, between: [50, 90]}}
