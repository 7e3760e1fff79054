# The paper's five meshes, on the ranks that it used.
levels: mesh1,mesh2,mesh3,mesh4,mesh5
ranks: ${level.ranks}
time_limit: 7200
wave_number: null
