"""What Braket's QPUs and their emulators share: placement, and the check of a circuit."""

from collections.abc import Sequence
from contextlib import suppress

from plpec import Circuit, PlpecError
from plpec.extend import Calibration, Device, Edges, listing
from plpec_braket.chip import Chip
from plpec_braket.compiler import TWO_ISWAPS, Compiler


class NativeDevice(Device):
    def __init__(self, name: str, chip: Chip, edges: Edges | None) -> None:
        self.name, self._chip = name, chip
        self._compiler = Compiler(name, chip)
        self.all_to_all = chip.is_fully_connected
        self.edges = edges
        if edges is None and not self.all_to_all:
            in_service = (pair for pair, gates in chip.couplers.items() if gates)
            self.edges = sorted({(min(pair), max(pair)) for pair in in_service})

    def calibration(self) -> Calibration:
        return self._chip.calibration

    def offers_rzz(self) -> bool:
        return "zz" in self._chip.gates

    def working_edges(self) -> list[tuple[int, int]]:
        """A pair that needs two gates for a cx is used only if all do."""
        pairs = super().working_edges()
        direct = [pair for pair in pairs if self._takes_cz(*pair)]
        return direct or [pair for pair in pairs if self._native_cz(*pair)]

    def native_gate(self, a: int, b: int) -> tuple[str, int, int]:
        return "cz" if self._takes_cz(a, b) else "iswap", a, b

    def _takes_cz(self, a: int, b: int) -> bool:
        return self._native_cz(a, b) not in (None, TWO_ISWAPS)

    def _native_cz(self, a: int, b: int) -> str | None:
        with suppress(PlpecError):
            return self._compiler.native("cz", a, b).name
        return None

    def layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        """Some devices number their qubits from 1, so their edges overstate their size."""
        width = max(len(circuit.qubits) for circuit in circuits)
        if width > len(self._chip.qubits):
            raise PlpecError(
                f"The circuit has {width} qubits, and {self.name} has {len(self._chip.qubits)}. "
                "Use fewer qubits, or a larger device."
            )
        return super().layout(circuits, hint)

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        missing = sorted(set(circuit.qubits) - self._chip.qubits)
        if missing:
            raise PlpecError(
                f"{self.name} has no qubit {listing(missing)}. Its qubits are "
                f"{listing(sorted(self._chip.qubits))}."
            )
        for layer in circuit.unique_layers:
            self._compiler.natives(layer)
