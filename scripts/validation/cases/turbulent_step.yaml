# Driver and Seegmiller's backward step. The Reynolds number of 36,000 is that of the speed on the
# centre line, four heights before the step, which the walls' layers have raised to 1.
mesh: {file: turbulent_step.geo, layers: auto}
parameters: {speed: 0.944, fineness: 1}
mu: 1/36000
turbulence: spalart_allmaras
boundaries:
  inlet: {velocity: [speed, 0]}
  ahead: slip
  outlet: outflow
  default: wall
probes: {centre: [-4, 5]}
lines: {floor: {from: [3, 1e-4], to: [9, 1e-4], points: 601}}
