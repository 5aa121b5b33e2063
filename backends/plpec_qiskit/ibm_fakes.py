"""IBM's fake devices, on Aer. Their noise takes seconds to build, and a forecast needs none."""

import functools
from typing import Any

from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from plpec import Circuit
from plpec.extend import Edges
from plpec_qiskit import aer
from plpec_qiskit.device import AerDevice, QiskitDevice


class _Imitation:
    """A fake's simulator, which is built on first use and shared by a device's copies."""

    def __init__(self, fake: FakeBackendV2) -> None:
        self._fake = fake

    @functools.cached_property
    def simulator(self) -> AerSimulator:
        return AerSimulator.from_backend(self._fake)

    def __getstate__(self) -> dict[str, Any]:
        return {"simulator": self.simulator}  # or an executor would build it for every batch


class FakeDevice(AerDevice):
    """Each gate of a fake's target has noise, so only running it needs the noise model."""

    _has_local_noise = True

    def __init__(self, fake: FakeBackendV2, edges: Edges | None, decouple: bool) -> None:
        QiskitDevice.__init__(self, fake.name, fake.target, edges, decouple)
        self.price_as(fake)
        self._imitation = _Imitation(fake)

    @property
    def _simulator(self) -> AerSimulator:
        return self._imitation.simulator

    def offers_rzz(self) -> bool:
        return QiskitDevice.offers_rzz(self)

    def check(self, circuit: Circuit) -> None:
        QiskitDevice.check(self, circuit)
        self._method(circuit)

    def _method(self, circuit: Circuit) -> str:
        return aer.method_for(circuit, AerSimulator(), plain_gates=False)
