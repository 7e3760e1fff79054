"""The C kernels, their tables, and the one wrapper that calls them."""
