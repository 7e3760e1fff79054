"""The default method for an Oseen operator: a coarse correction, then smoothing of all fields."""
