"""What a flow records at each step: forces, probes, flow rates and norms."""
