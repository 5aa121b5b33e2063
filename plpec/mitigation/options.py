"""What the user asks of a run."""

from dataclasses import dataclass

from plpec.errors import PlpecError, real, whole

ESTIMATORS = ("best", "plain", "expanded")
INSTANCES = 500
SHOTS = 64
MAX_SHOTS = 100_000_000
SURROGATE = 10_000_000


@dataclass
class Options:
    precision: float | None
    instances: int | None
    shots: int | None
    gain: float
    bias: float
    estimator: str
    max_shots: int
    surrogate: int

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise PlpecError(
                f"There is no estimator {self.estimator!r}. Choose {', '.join(ESTIMATORS)}."
            )
        if self.precision is None:
            self.instances = (
                INSTANCES if self.instances is None else whole("instances", self.instances, 2)
            )
        elif self.instances is not None:
            raise PlpecError("Give precision or instances, not both: each decides the other.")
        else:
            self.precision = real("precision", self.precision, 1e-12)
        self.shots = None if self.shots is None else whole("shots", self.shots, 1)
        self.gain, self.bias = real("gain", self.gain, 0), real("bias", self.bias, 0)
        self.max_shots, self.surrogate = (
            whole("max_shots", self.max_shots, 1),
            whole("surrogate", self.surrogate),
        )
        if self.bias and (self.gain or self.estimator != "best"):
            raise PlpecError(
                "bias= bounds full cancellation with light cones. Leave out gain and estimator."
            )
