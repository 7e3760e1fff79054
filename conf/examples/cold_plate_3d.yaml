# A chip of 4 W on an aluminium plate of 30 × 20 × 6 mm, which water cools in a U-shaped channel.
# The three are the parts of a STEP assembly. All values are in SI units, and T is in °C.
mesh: {file: cold_plate_3d.step, scale: 1e-3, size: 5, layers: {first: 0.1, count: 3}}
solids: [plate, chip]
parameters: {power: 4, flow: 2e-7, paste: 2e-5}
rho: 998
mu: 1e-3
where:
  inlet: x == 0 and hypot(y - 0.006, z - 0.003) <= 0.0015
  outlet: x == 0 and hypot(y - 0.014, z - 0.003) <= 0.0015
  joint: z == 0.006 and 0.01 <= x <= 0.02 and 0.005 <= y <= 0.015
boundaries:
  inlet: {flow_rate: flow}
  outlet: outflow
scalars:
  T:
    conductivity: {regions: {water: 0.6, plate: 200, chip: 130}}
    capacity: {regions: {water: 4.17e6, plate: 2.4e6, chip: 1.6e6}}
    source: {regions: {chip: power/1e-7}}
    initial: 20
    boundaries:
      inlet: {value: 20}
      joint: {contact: paste}
quantities:
  hot_spot: max_T(chip)
  warming: bulk_T(outlet) - 20
  pressure_drop: mean_pressure(inlet) - mean_pressure(outlet)
accuracy: none    # accuracy=null adds the error bars, which need several GiB
view: {cut: {z: 0.003}}
