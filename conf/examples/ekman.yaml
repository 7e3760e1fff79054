# Ekman's layer: a steady wind over a floor, both in a frame that turns about z. The force stands
# for the pressure gradient that balances the wind's Coriolis force. Towards the floor the wind
# spirals to the left, and both components of the exact stress are mu*U/sqrt(mu/Omega).
mesh: ekman.geo
parameters:
  ekman: 1e-4  # mu / (rho Omega H^2)
  U: 0.1       # the wind along x, relative to the floor
  Omega: 1
mu: ekman * Omega
rotation: {speed: Omega}
periodic: [[west, east], [south, north]]
force: [0, 2*Omega*U, 0]
boundaries:
  floor: turning_wall
  top: slip
forces: [floor]
lines:
  spiral: {from: [0, 0, 0], to: [0, 0, 0.06], points: 61}
