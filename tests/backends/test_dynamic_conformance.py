"""`check_backend` on backends that get dynamic circuits wrong."""

from dataclasses import replace

import numpy as np
import pytest

from plpec import Layer, PlpecError, as_backend
from plpec.extend import Device
from plpec.testing import check_backend

LOCAL = as_backend("local")


class Faulty(Device):
    def __init__(self, fault):
        self.fault = fault

    def offers_dynamic(self):
        return True

    def run(self, batch):
        return self.fault(batch) if batch.circuit.is_dynamic else LOCAL.run(batch)


def rearranged(change):
    """`change` takes the final outcomes and the records, and gives the bits."""

    def fault(batch):
        width = len(batch.circuit.qubits)
        count = width + batch.circuit.records
        bits = np.unpackbits(LOCAL.run(batch), axis=2, count=count, bitorder="little")
        changed = np.dstack(change(bits[..., :width], bits[..., width:]))
        return np.packbits(changed, axis=2, bitorder="little")

    return fault


def rewritten(change):
    """`change` gives the gates to run in place of each."""

    def fault(batch):
        layers = [Layer(new for g in x.gates for new in change(*g)) for x in batch.circuit.layers]
        return LOCAL.run(replace(batch, circuit=replace(batch.circuit, layers=tuple(layers))))

    return fault


def reading(change):
    return rewritten(lambda name, qubit, *read: [(name, qubit, *map(change, read))])


NO_RESET = rewritten(lambda *gate: [] if gate[0] == "reset" else [gate])


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (rearranged(lambda final, records: [records, final]), "record order"),
        (rearranged(lambda final, records: [final, records[..., ::-1]]), "record order"),
        (lambda batch: LOCAL.run(batch)[..., ::-1], "record order"),
        (NO_RESET, "reset: it must"),
        (rewritten(lambda *gate: [] if gate[0] == "z_if" else [gate]), "z_if must"),
        (rewritten(lambda name, *rest: [(name.replace("y_", "x_"), *rest)]), "y_if must"),
        (reading(lambda records: records[:1]), "their parity"),
        (reading(lambda records: [qubit for qubit, _ in records]), "earlier layer"),
    ],
)
def test_each_fault_is_named_and_no_other(fault, named):
    with pytest.raises(PlpecError, match=named) as error:
        check_backend(Faulty(fault))
    assert str(error.value).count("\n- ") == 1


def test_what_the_backend_refuses_is_not_tried():
    class Honest(Faulty):
        def check(self, circuit):
            if any(gate[0] == "reset" for layer in circuit.layers for gate in layer.gates):
                raise PlpecError("It has no reset.")

    assert check_backend(Honest(NO_RESET)) is None  # it raises otherwise
