"""Qiskit's parameter expressions, as the angles that `Builder.rotation` takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Parameter, ParameterExpression

from plpec.extend import Floats

# What Qiskit raises for an expression that has no value, or no derivative.
UNDEFINED = (ArithmeticError, RuntimeError, TypeError, ValueError)


def is_free(value: object) -> bool:
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def is_parametrised(operation: Any) -> bool:
    return any(map(is_free, getattr(operation, "params", ())))


def trial_values(parameters: Any) -> dict[Any, float]:
    """Unrelated values, at which two formulas that differ do not agree."""
    ordered = sorted(parameters, key=str)
    values = np.random.default_rng(0).uniform(0.2, 0.9, len(ordered))
    return dict(zip(ordered, values.tolist(), strict=True))


@dataclass(frozen=True)
class Affine:
    """offset + Σ slope × parameter, as nearly every angle is."""

    text: str
    offset: complex
    slopes: Mapping[str, complex]

    def __call__(self, columns: Mapping[str, Any]) -> ArrayLike:
        return self.offset + sum(slope * columns[name] for name, slope in self.slopes.items())

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Formula:
    """Any expression, which Qiskit evaluates a set at a time."""

    expression: ParameterExpression

    def __call__(self, columns: Mapping[str, Floats]) -> ArrayLike:
        parameters = list(self.expression.parameters)
        rows = zip(*(columns[parameter.name].tolist() for parameter in parameters), strict=True)
        return [_value(self.expression, dict(zip(parameters, row, strict=True))) for row in rows]

    def __str__(self) -> str:
        return str(self.expression)


def angle_of(expression: ParameterExpression) -> Affine | Formula:
    if isinstance(expression, Parameter):
        return Affine(str(expression), 0, {str(expression): 1})
    parameters = sorted(expression.parameters, key=str)
    try:
        slopes = {each.name: complex(expression.gradient(each)) for each in parameters}
    except UNDEFINED:  # a slope that is no constant
        return Formula(expression)
    affine = Affine(str(expression), _value(expression, dict.fromkeys(parameters, 0.0)), slopes)
    trial = trial_values(parameters)
    obtained = affine({parameter.name: value for parameter, value in trial.items()})
    if np.isclose(obtained, _value(expression, trial), rtol=1e-12, atol=1e-12):
        return affine
    return Formula(expression)


def _value(expression: ParameterExpression, values: Mapping[Any, float]) -> complex:
    try:
        if not hasattr(expression, "bind_all"):  # a faster call, which Qiskit 2.1 lacks
            return complex(expression.bind(values, allow_unknown_parameters=True))
        return complex(expression.bind_all(values))
    except UNDEFINED:
        return complex("nan")  # which plpec refuses by name
