"""What a run leaves behind, and how to read it. Only ``fields`` needs DOLFINx and MPI."""
