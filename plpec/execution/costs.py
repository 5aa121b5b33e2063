"""What a device charges."""

from dataclasses import dataclass

from plpec.execution.backend import Backend


@dataclass(frozen=True)
class Costs:
    per_shot: float = Backend.seconds_per_shot
    per_instance: float = Backend.seconds_per_instance

    @classmethod
    def of(cls, backend: Backend | None) -> "Costs":
        return (
            cls()
            if backend is None
            else cls(backend.seconds_per_shot, backend.seconds_per_instance)
        )

    def seconds(self, instances: float, total_shots: float) -> float:
        return total_shots * self.per_shot + instances * self.per_instance
