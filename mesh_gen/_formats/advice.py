"""What to do with a file whose format is not read."""

from pathlib import Path

_GMSH = "convert it with `gmsh FILE -save -format msh41 -o NEW.msh`"
_ADVICE = {
    ".cgns .unv .neu .p3d .ply2": _GMSH,
    ".ugrid .vol .node .ele .tec .f3grid .avs": "convert it with `meshio convert FILE NEW.vtu`",
    ".obj .ply .off": "convert this surface with `meshio convert FILE NEW.stl`",
    ".3mf .gltf .glb .fbx .blend .wrl": "save this surface as STL, in ParaView or Blender",
    ".foam": "run OpenFOAM's foamMeshToFluent, and give the .msh file that it writes",
    ".iges .igs .brep": 'load it in a .geo script, with SetFactory("OpenCASCADE") and Merge',
    ".sldprt .sldasm .ipt .iam .catpart .prt .x_t .x_b .sat .f3d .fcstd .3dm .scdoc .dwg .dxf": (
        "export the fluid's volume as STEP from the program that made it"
    ),
    ".mph .mphtxt .mphbin": "export the mesh from COMSOL as Nastran",
    ".ccm .sim .cdb .def .gtm": "export the mesh as Fluent's .msh or as Nastran",
    ".re2 .rea": "give the gmsh or Exodus mesh that it was made from",
    ".vts .vtr .vti": "apply ParaView's Append Datasets, and save the result as .vtu",
    ".pvd .pvtu .pvtp .vtm .bp .vtkhdf": "merge its blocks in ParaView, and save them as one .vtu",
    ".zip .tar .tgz .gz .7z .bz2 .xz": "unpack it",
}


def advice(path: Path) -> str | None:
    """Return how to get a mesh that is read from this file or folder, where that is known."""
    name = path.name.lower()
    if path.is_dir():
        openfoam = any((path / each).exists() for each in ("owner", "polyMesh", "constant"))
        return _ADVICE[".foam"] if openfoam else None
    if name.endswith((".msh.h5", ".cas.h5")):
        return "write it in Fluent's legacy format, after `/file/cff-files? no`"
    if name.endswith((".h5", ".hdf5")):
        return "it holds only arrays; give the .xdmf file that describes them"
    return next(
        (text for ends, text in _ADVICE.items() if name.endswith(tuple(ends.split()))), None
    )
