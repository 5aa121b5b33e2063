"""The calls that run circuits: they join learning and mitigation to the runner."""
