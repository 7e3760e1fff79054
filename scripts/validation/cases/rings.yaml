# Couette flow, in a mesh of two regions. The inner cylinder turns at unit speed.
mesh: rings.geo
parameters: {sixths: 6, h: 0.15}
mu: 0.05
boundaries: {rotor: {velocity: [-y, x]}, stator: wall}
torques: {rotor: [0, 0]}
