# Water in a channel of 1 mm cools 2 mm of copper, whose underside takes in 10 W/cm².
# All values are in SI units, and T is in °C.
mesh: {file: cold_plate.geo, scale: 1e-3}
solids: [copper]
rho: 998
mu: 1e-3
boundaries:
  inlet: {flow_rate: 2e-4}
  outlet: outflow
  lid: wall
scalars:
  T:
    conductivity: {regions: {copper: 400, water: 0.6}}
    capacity: {regions: {copper: 3.45e6, water: 998*4182}}
    initial: 20
    boundaries:
      inlet: {value: 20}
      base: {flux: 1e5}
quantities:
  hot_spot: max_T(copper)
  warming: bulk_T(outlet) - 20
