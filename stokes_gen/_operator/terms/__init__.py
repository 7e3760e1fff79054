"""The terms of the equations, each stated once. ``forms`` derives the rest.

The mass, the viscous term and the divergence make the Stokes operator. Their modules also hold the
UFL forms that the published methods assemble, and the ``.h`` files beside them the tuned kernels.
"""
