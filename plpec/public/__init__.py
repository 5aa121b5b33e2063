"""The public classes: thin views of the engine's records."""
