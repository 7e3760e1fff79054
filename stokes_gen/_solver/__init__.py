"""``StokesSolver``, and the methods that solve a system: fast, direct and the published ones."""
