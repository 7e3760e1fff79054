"""What a run leaves behind, and how to read it. Needs neither DOLFINx nor MPI."""
