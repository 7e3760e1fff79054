# The cubic cavity at a Reynolds number of 400.
mesh: cube.geo
mu: 1/400
boundaries:
  lid: {velocity: [1, 0, 0]}
  walls: wall
