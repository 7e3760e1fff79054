# The lid-driven cavity at a Reynolds number of 1000.
mesh: cavity.geo
mu: 1e-3
rho: 1
boundaries:
  lid: {velocity: [1, 0]}
  walls: wall
time: steady
# Where Botella and Peyret (1998) found the extreme velocities on the centre lines.
probes:
  u_min: [0.5, 0.1717]
  v_max: [0.1578, 0.5]
  v_min: [0.9092, 0.5]
