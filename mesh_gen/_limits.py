"""The limits of floating-point numbers that several readers and checks share."""

LARGEST_COORDINATE = 1e30
"""A larger one comes from a damaged file, and the powers that volumes need could overflow."""

TINY = 1e-300
"""Added to a divisor that may be zero. It changes no other."""

SINGLE_PRECISION = 1e-6
"""The share by which a file in single precision may have rounded its coordinates."""

EXACT_INTEGERS = 2**53
"""Below this, double precision holds every whole number."""

UNSET_MARKER = 2**31 - 1
"""Old DOLFIN marks what is unset with its largest number, which is this or more."""
