"""Amazon Braket's circuits, observables, simulator and devices."""
