# A plane centrifugal impeller pumps an oil, in SI units. One of its six blades stands for all.
# Flow rates and powers are those of this sector, for a depth of one metre.
mesh: impeller.geo
parameters:
  speed: 30     # rad/s
  inflow: 0.3   # m/s, at the radius 0.012
rho: 870
mu: 0.15
rotation: {speed: speed}
periodic: [[behind, ahead]]
boundaries:
  inlet: {velocity: [inflow*x/0.012, inflow*y/0.012]}
  blade: turning_wall
  outlet: outflow
quantities:
  rise: total_pressure(outlet) - total_pressure(inlet)
  efficiency: rise * flow_rate(outlet) / power(blade)
