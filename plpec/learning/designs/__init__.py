"""How many of which experiments to run."""
