# The paper's meshes 1 and 2, on two cores.
levels: mesh1,mesh2
ranks: 2
time_limit: 7200
wave_number: null
