"""From layers to experiments, and from their bits to a noise model."""
