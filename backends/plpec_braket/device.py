"""A backend for each of Braket's device objects."""

from typing import Any

from braket.aws import AwsDevice
from braket.devices import LocalSimulator
from braket.emulation.emulator import Emulator

from plpec import Backend, PlpecError
from plpec_braket.emulator import EmulatedDevice, SimulatedDevice
from plpec_braket.service import BraketService


def wrap(device: object, **options: Any) -> Backend:
    if isinstance(device, AwsDevice):
        return BraketService(device, **options)
    if isinstance(device, Emulator):
        return EmulatedDevice(device, **options)
    if isinstance(device, LocalSimulator):
        return SimulatedDevice(device, **options)
    raise PlpecError(
        f"Braket's {type(device).__name__} is not a device. Give an AwsDevice, a LocalEmulator "
        "or a LocalSimulator."
    )
