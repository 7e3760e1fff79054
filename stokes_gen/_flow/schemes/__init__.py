"""The ways to advance a flow in time, and the choice of each step."""
