"""From a circuit and a model to instances, and from their bits to values."""
