"""The ways to advance a flow: steps in time, and Newton's method for a steady state."""
