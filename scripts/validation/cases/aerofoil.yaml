# An aerofoil at 5 degrees and a chord Reynolds number of 1000.
mesh: aerofoil.geo
mu: 1e-3
boundaries:
  aerofoil: wall
  far: {velocity: [cos(pi/36), sin(pi/36)]}
  outlet: outflow
forces: [aerofoil]
