"""The front end for Cirq circuits and the backend for any cirq.Sampler. Use it through `plpec`."""
