# Gartling's backward-facing step at a Reynolds number of 800.
mesh: step.geo
mu: 1/800
boundaries:
  inlet: {velocity: ["24*y*(0.5 - y)", 0]}
  outlet: outflow
  walls: wall
