# The cubic cavity at a Reynolds number of 1000.
mesh: half_cube.geo
mu: 1e-3
boundaries:
  lid: {velocity: [1, 0, 0]}
  walls: wall
  middle: slip
# Where Albensoeder and Kuhlmann (2005) found the extreme velocities on the centre lines.
probes:
  u_min: [0.5, 0.12419, 0.5]
  v_max: [0.10913, 0.5, 0.5]
  v_min: [0.90957, 0.5, 0.5]
