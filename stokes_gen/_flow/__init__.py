"""Users' flows: a case, its boundaries, the schemes that advance it, and its measurements."""
