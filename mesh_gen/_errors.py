"""The package's one exception."""


class MeshError(ValueError):
    """A mesh that cannot be used. The message names the cause; all ranks raise it together."""
