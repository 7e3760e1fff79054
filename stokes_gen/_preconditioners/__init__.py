"""The published preconditioners, composed from the parts that ``Blocks`` hands out."""
