"""The parts of ``method=fast``. docs/method.md explains how they fit."""
