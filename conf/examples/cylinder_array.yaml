# Stokes flow through a periodic array of cylinders, under a mean pressure gradient of 1.
# The flow rate through the cell is the array's permeability.
mesh: cylinder_array.geo
equations: stokes
mu: 1
force: [1, 0]
periodic: [[left, right], [bottom, top]]
boundaries: {cylinder: wall}
time: steady
forces: [cylinder]
