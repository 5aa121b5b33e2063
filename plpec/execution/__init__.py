"""Batches, backends, the runner and the run store."""
