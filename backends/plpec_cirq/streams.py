"""A random stream for each batch. A sampler copied to workers would repeat its own in each."""

import copy
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cirq
import numpy as np

# Exact classes, since a subclass may do anything. Named, since importing their packages is slow.
PLAIN_SIMULATORS = {
    ("cirq", "Simulator"),
    ("cirq", "DensityMatrixSimulator"),
    ("cirq", "CliffordSimulator"),
    ("cirq", "StabilizerSampler"),
    ("qsimcirq", "QSimSimulator"),
}
VIRTUAL_MACHINE = [  # from the outside in, each with the attribute that holds the next
    ("ProcessorSampler", "processor"),
    ("SimulatedLocalProcessor", "_sampler"),
    ("ValidatingSampler", "_sampler"),
]


@contextmanager
def seeded(sampler: cirq.Sampler, seed: int) -> Iterator[cirq.Sampler]:
    """The sampler to run one batch on, drawing from `seed`.

    A plain simulator is copied. Any other sampler runs itself, with the generators that it and
    the samplers inside it hold as attributes replaced until the batch is done. So does
    Google's virtual machine, whose generator is its simulator's.
    """
    if _class_of(sampler) in PLAIN_SIMULATORS:
        simulator = copy.copy(sampler)
        simulator._prng = np.random.RandomState(seed)  # noqa: SLF001
        yield simulator
        return
    held = list(_generators(_inside_virtual_machine(sampler), set()))
    seeds = np.random.SeedSequence(seed).generate_state(len(held)).tolist()
    for (attributes, name, generator), own_seed in zip(held, seeds, strict=True):
        attributes[name] = _fresh(generator, own_seed)
    try:
        yield sampler
    finally:
        for attributes, name, generator in held:
            attributes[name] = generator


def _class_of(thing: object) -> tuple[str, str]:
    return type(thing).__module__.partition(".")[0], type(thing).__name__


def _inside_virtual_machine(sampler: cirq.Sampler) -> cirq.Sampler:
    """The simulator behind Google's virtual machine; any other sampler itself."""
    inner = sampler
    for name, attribute in VIRTUAL_MACHINE:
        if _class_of(inner) != ("cirq_google", name):
            return sampler
        inner = getattr(inner, attribute)
    return inner


def _generators(sampler: cirq.Sampler, seen: set[int]) -> Iterator[tuple[dict[str, Any], str, Any]]:
    """Each generator, after the attributes that hold it and its name among them."""
    seen.add(id(sampler))
    attributes = getattr(sampler, "__dict__", {})
    for name, value in list(attributes.items()):
        known = type(value) in (np.random.RandomState, np.random.Generator, random.Random)
        if known or value is np.random:  # an unseeded simulator holds the module
            yield attributes, name, value
        elif isinstance(value, cirq.Sampler) and id(value) not in seen:
            yield from _generators(value, seen)


def _fresh(generator: object, seed: int) -> object:
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(generator, random.Random):
        return random.Random(seed)
    return np.random.RandomState(seed)
