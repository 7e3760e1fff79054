"""Fields as people look at them: files for ParaView, and pictures."""
