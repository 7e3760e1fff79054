# A can that turns about x at an Ekman number of 1e-4. Its lid turns faster, by up to 2%.
mesh: can.geo
parameters: {dimension: 2, rossby: 0.02}
mu: 1e-4
rotation: {speed: 1, axis: [1, 0, 0]}
periodic: [[a, b]]
boundaries:
  floor: turning_wall
  side: turning_wall
  lid:
    velocity: [0, -z*(1 + rossby*(1 - (y^2 + z^2)^2)), y*(1 + rossby*(1 - (y^2 + z^2)^2))]
