"""The Stokes operator without matrices: numbering, geometry and sweeps over the cells."""
