"""The parts of the published study that are not coupled solves."""
