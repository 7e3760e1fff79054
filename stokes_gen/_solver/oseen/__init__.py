"""The default method under a wind: a coarse correction, then smoothing of the whole system."""
