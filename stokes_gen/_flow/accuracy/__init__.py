"""Error bars by dual-weighted residuals, and meshes that adapt. docs/accuracy.md has the method."""
