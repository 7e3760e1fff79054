mesh: couette.geo
mu: 1
boundaries: {rotor: {velocity: [-y, x]}, shell: wall}
torques: {rotor: [0, 0], shell: [0, 0]}
wall_shear: [rotor]
probes: {middle: [1.5, 0]}
