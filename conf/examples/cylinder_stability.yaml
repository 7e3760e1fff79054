# The steady flow past a cylinder, which no experiment shows above a Reynolds number of about 47.
# stability.onset.parameter=reynolds stability.onset.between=[30,60] finds that number.
mesh: open_cylinder.geo
parameters: {reynolds: 60}
mu: 1/reynolds
boundaries:
  inlet: {velocity: [1, 0]}
  sides: slip
  cylinder: wall
  outlet: outflow
time: steady
forces: [cylinder]
probes: {wake: [3, 0]}
