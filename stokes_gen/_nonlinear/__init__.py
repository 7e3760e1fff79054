"""Newton's method and its strategies. They work on any problem, and know nothing of fluids."""
