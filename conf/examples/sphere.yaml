# Steady flow past a sphere, on a half plane. Its drag coefficient is 1.0895 at Re = 100.
mesh: sphere.geo
geometry: axisymmetric
parameters: {reynolds: 100}
mu: 1/reynolds
boundaries:
  inlet: {velocity: [1, 0]}
  far: slip
  sphere: wall
  outlet: outflow
quantities: {drag: 8/pi*force_x(sphere)}
wall_shear: [sphere]
