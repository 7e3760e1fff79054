mesh: strut.geo
parameters: {length: 1, taper: 0, fullness: 0}
mu: 1/20
boundaries:
  inlet: {velocity: [1, 0]}
  outlet: outflow
  sides: slip
  strut: wall
quantities:
  drag: 2*force_x(strut)
sensitivities: {parameters: [length, taper, fullness], walls: [strut]}
