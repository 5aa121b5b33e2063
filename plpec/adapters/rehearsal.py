"""A simulator that is placed on, checked and billed as a device is.

`noise=` is planted in place of the calibrated noise, and is keyed by device qubits. Figures that
the calibration lacks are replaced by typical ones, with a warning if it has no gate errors.
"""

import copy
from collections.abc import Sequence

from plpec.adapters.simulator import Simulator, plant_calibration
from plpec.arrays import PackedBits
from plpec.errors import warn
from plpec.execution.backend import Backend, QueuedBackend
from plpec.execution.batch import Batch
from plpec.execution.costs import JobLimits, StandIn
from plpec.execution.device import Device, as_device, as_if_fractional, runs_rzz, settings_of
from plpec.execution.tariff import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR, Calibration, Tariff
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Gate
from plpec.public.model import NoiseModel


class Rehearsal(Simulator, StandIn):
    """The simulator gives the bits, and the device that it is `like` answers everything else.

    `noise` is what the simulator has planted. Without any, it gets the device's calibrated noise.
    """

    def __init__(self, simulator: Simulator, like: Backend, noise: NoiseModel | None) -> None:
        super().__init__(f"{simulator.name} like {like.name}", noise, like.edges)
        self._simulator = simulator
        self._follow(as_device(like).for_rehearsal())
        self._plain_backend = None if isinstance(like, Device) else like  # which has its own check
        self.job_limits = JobLimits.of(like) if isinstance(like, QueuedBackend) else None
        if noise is None:
            calibration = self._device.calibration()
            _warn_if_uncalibrated(like.name, calibration)
            plant_calibration(simulator, calibration)
            plant_calibration(self, calibration)

    def _follow(self, device: Device) -> None:
        self._device = device
        # Placement tells plpec's router from a device's own by this method, so it is not wrapped.
        self.route = device.route  # type: ignore[method-assign]
        self.all_to_all, self.width = device.all_to_all, device.width
        self.fractional, self.qubit_names = device.fractional, dict(device.qubit_names)
        self.seconds_per_shot = device.seconds_per_shot
        self.seconds_per_instance = device.seconds_per_instance

    def _as_asked(self) -> Device:
        """The device, with native rzz if a forecast has asked this copy what that would save."""
        return as_if_fractional(self._device) if self.fractional else self._device

    def settings(self) -> object:
        return settings_of(self._simulator), settings_of(self._device), self.edges

    def tariff(self, circuits: Sequence[Circuit]) -> Tariff:
        return self._device.tariff(circuits)

    def calibration(self) -> Calibration:
        return self._device.calibration()

    def offers_rzz(self) -> bool:
        return self._as_asked().offers_rzz() and runs_rzz(self._simulator)

    def offers_dynamic(self) -> bool:
        return self._device.offers_dynamic() and self._simulator.offers_dynamic()

    def working_edges(self) -> list[tuple[int, int]]:
        return self._device.working_edges()

    def native_gate(self, a: int, b: int) -> Gate:
        return self._device.native_gate(a, b)

    def for_circuits(self, circuits: Sequence[Circuit]) -> Device:
        bound = copy.copy(self)
        bound._follow(self._as_asked().for_circuits(circuits))  # noqa: SLF001
        return bound

    def layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        return self._device.layout(circuits, hint)

    def check(self, circuit: Circuit) -> None:
        (self._plain_backend or self._device).check(circuit)
        self._simulator.check(circuit)

    def run(self, batch: Batch) -> PackedBits:
        return self._simulator.run(batch)


def _warn_if_uncalibrated(name: str, calibration: Calibration) -> None:
    if not calibration.gates:
        warn(
            f"{name} publishes no gate errors, so the rehearsal has typical ones wherever it lacks "
            f"a figure: {TYPICAL_GATE_ERROR:.1%} a gate and {TYPICAL_READOUT_ERROR:.0%} in "
            "readout. Give noise= to plant a model of your own."
        )
