"""The paper: its test problems, and the report that judges its claims."""
