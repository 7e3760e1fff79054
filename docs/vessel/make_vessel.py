"""Write vessel.stl, a branching artery with open ends in millimetres, and inflow.csv."""

import csv
import math

import gmsh

gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
parts = [
    occ.addCylinder(-12, 0, 0, 12, 0, 0, 2.0),
    occ.addSphere(0, 0, 0, 2.3),
    occ.addCylinder(0, 0, 0, 13, 6, 0, 1.6),
    occ.addCylinder(0, 0, 0, 10, -8, 0, 1.3),
]
occ.fuse([(3, parts[0])], [(3, part) for part in parts[1:]])
occ.synchronize()
wall = [tag for _, tag in gmsh.model.getEntities(2) if gmsh.model.getType(2, tag) != "Plane"]
gmsh.model.addPhysicalGroup(2, wall)
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
gmsh.option.setNumber("Mesh.Binary", 1)
gmsh.model.mesh.generate(2)
gmsh.write("vessel.stl")
gmsh.finalize()

with open("inflow.csv", "w", newline="") as file:
    table = csv.writer(file)
    table.writerow(["time (s)", "flow (ml/s)"])
    for k in range(41):
        phase = 2 * math.pi * k / 40
        flow = 0.7 + 0.6 * math.sin(phase - 0.4) - 0.45 * math.cos(2 * phase - 0.3)
        table.writerow([f"{0.8 * k / 40:.2f}", f"{flow:.4f}"])
