"""The command: Hydra composes each job, and this package checks, starts and records it."""
