"""What a simulator needs."""

from plpec.adapters.simulator import Simulator, SmallChannel, through_layer

__all__ = ["Simulator", "SmallChannel", "through_layer"]
