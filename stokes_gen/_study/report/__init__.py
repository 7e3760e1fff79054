"""The report on a folder of runs. Needs neither DOLFINx nor MPI."""
