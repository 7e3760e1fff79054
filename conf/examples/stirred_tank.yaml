# A Rushton turbine stirs a syrup in a baffled tank, in SI units. The cylinder around the turbine is
# solved in the turning frame, and the rest in the fixed one. The mesh is coarse.
mesh: stirred_tank.geo
parameters:
  reynolds: 10  # rho N D^2 / mu
  N: 2          # turns in a second
  D: 0.1        # the turbine's diameter
rho: 1300
mu: rho * N * D^2 / reynolds
rotation: {speed: 2*pi*N, regions: [rotor]}
boundaries:
  turbine: turning_wall
  baffles: wall
  tank: wall
quantities:
  power_number: power(turbine) / (rho * N^3 * D^5)
accuracy: none  # Without this line, the power number gets an error bar, which takes longer.
