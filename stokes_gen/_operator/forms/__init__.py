"""From a term's one statement to its residual, derivative, transpose and matrices."""
