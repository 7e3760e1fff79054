# Blood in a branching artery, for two heartbeats of 0.8 s. SI units.
mesh: {file: vessel.stl, size: 0.6, scale: 1e-3}
mu: 3.5e-3
rho: 1060
tables:
  q: {file: inflow.csv, repeat: true, interpolation: cubic}
boundaries:
  cap_1: {flow_rate: 1e-6*q(t), profile: womersley}
  cap_2: {windkessel: {proximal: 2e9, distal: 2.6e10, capacitance: 5e-11, initial: 10000}}
  cap_3: {windkessel: {proximal: 3e9, distal: 4e10, capacitance: 3.3e-11, initial: 10000}}
  wall: wall
time: {end: 1.6, step: 0.01}
wall_shear: [wall]
averages: {start: 0.8}
lines:
  across: {from: [4e-3, -6e-3, 0], to: [4e-3, 5e-3, 0]}
output: {interval: 0.1}
