"""Sending jobs, and waiting for their bits."""
