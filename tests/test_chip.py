"""The test chip against dense density matrices of three-level qubits, fault by fault."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from chip import BURST, DEFECT, LAYER_SECONDS, SWITCHES, Chip, Faults, faults
from scipy import stats
from scipy.linalg import block_diag, expm

import plpec

WIDTH, SHOTS = 3, 200_000
FALSE_ALARM = 1e-5
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_, X, Y, Z = PAULIS
GATES = [("cx", 0, 1), ("cz", 1, 2), ("rzz", 0, 1, 0.7), ("cx", 2, 1), ("cx", 1, 0), ("cz", 1, 2)]
NONE = {"gate_error": 0, "qubit_error": 0, "t1": np.inf, "preparation": 0, "readout": (0, 0)}
# Far larger than usual, so that a mistake in any of them shows.
LARGE = {
    "gate Paulis": {"gate_error": 0.1},
    "qubit Paulis": {"qubit_error": 0.05},
    "relaxation": {"t1": 1e-6},
    "preparation": {"preparation": 0.1},
    "readout": {"readout": (0.05, 0.15)},
    "sx phase": {"sx_phase": 0.1},
    "sx over-rotation": {"sx_over_rotation": 0.1},
    "drift": {"gate_error": 0.03, "qubit_error": 0.01, "t1": 5e-6, "rise": 0.5},
    "drift at the ends": {"preparation": 0.05, "readout": (0.02, 0.06), "spam_rise": 0.5},
    "defect": {"t1": 4e-6, "defect": 4, "defect_seconds": 0.5},
    "leakage": {"leakage": 0.15, "seepage": 0.2},
    "detuning": {"detuning": 200e3},
    "neighbour zz": {"neighbour_zz": 400e3},
    "next-neighbour zz": {"next_neighbour_zz": 400e3},
    "readout crosstalk": {"readout_crosstalk": 0.1},
    "bursts": {"burst_seconds": 0.02, "burst_period": 0.1, "burst_t1": 5e-7},
}
LARGE["all"] = functools.reduce(dict.__or__, LARGE.values())


def batch_of(gates, shots=1, instances=1):
    slots = stats.unitary_group.rvs(2, (len(gates) + 1) * WIDTH, random_state=1)
    layers = tuple(plpec.Layer([gate]) for gate in gates)
    circuit = plpec.Circuit(tuple(range(WIDTH)), layers, slots.reshape(-1, WIDTH, 2, 2))
    letters = np.zeros((instances, len(gates) + 1, WIDTH), np.uint8)
    return plpec.Batch(circuit, letters, letters, shots, seed=0)


def on(qubit, matrix, if_leaked=1):
    """A one-qubit operator on the whole chip. Level 2 is the leaked one."""
    factors = [np.eye(3)] * WIDTH
    factors[qubit] = block_diag(matrix, if_leaked) if len(matrix) == 2 else matrix
    return functools.reduce(np.kron, factors)


def jump(qubit, to, start):
    return on(qubit, np.outer(np.eye(3)[to], np.eye(3)[start]))


def kraus(rho, *operators):
    return sum(operator @ rho @ operator.conj().T for operator in operators)


def mixed(rho, chance, shares, unitaries):
    struck = sum(share * kraus(rho, u) for share, u in zip(shares, unitaries, strict=True))
    return (1 - chance) * rho + chance * struck


def turn(pauli, angle):
    return expm(-0.5j * angle * pauli)


def after_gate(rho, kind, a, b, angle=0):
    if kind == "rzz":
        gate = turn(on(a, Z, 0) @ on(b, Z, 0), angle)
    else:
        gate = jump(a, 0, 0) + jump(a, 1, 1) @ on(b, X if kind == "cx" else Z)
    sound = on(a, np.eye(2), 0) @ on(b, np.eye(2), 0)
    leaked = kraus(rho, np.eye(len(rho)) - sound)
    return kraus(rho, gate @ sound) + mixed(leaked, 0.5, [1], [on(a, Z) @ on(b, Z)])


def dense(chip, batch, rises, condition):
    """The chance of each outcome."""
    f, qubits = chip.faults, range(WIDTH)
    scale, spam_scale = 1 + f.rise * rises, 1 + f.spam_rise * rises
    sx = turn(Z, f.sx_phase / 2) @ turn(X, np.pi / 2 * (1 + f.sx_over_rotation))
    sx = sx @ turn(Z, f.sx_phase / 2)
    n = [on(q, np.diag([-0.5, 0.5, 0.5])) for q in qubits]
    hertz = sum(chip.detunings[q] * n[q] for q in qubits)
    hertz = hertz + f.neighbour_zz * n[1] @ (n[0] + n[2]) + f.next_neighbour_zz * n[0] @ n[2]
    rho = np.diag(np.eye(3**WIDTH)[0])
    for q in qubits:
        rho = mixed(rho, spam_scale * chip.preparation[q], [1], [on(q, X)])
    for slot, layer in itertools.zip_longest(batch.angles()[0], batch.circuit.layers):
        for q, (theta, phi, lam) in enumerate(slot):
            pulses = turn(Z, phi + np.pi) @ sx @ turn(Z, theta + np.pi) @ sx @ turn(Z, lam)
            rho = kraus(rho, on(q, pulses))
        if layer is None:
            break
        (gate,) = layer.gates
        low, high = sorted(gate[1:3])
        rho = kraus(after_gate(rho, *gate), expm(-2j * np.pi * LAYER_SECONDS * hertz))
        pairs = [on(low, p) @ on(high, r) for p in PAULIS for r in PAULIS][1:]
        rho = mixed(rho, scale * chip.gate_errors[low], chip.gate_shares[low], pairs)
        for q in qubits:
            paulis = [on(q, p) for p in PAULIS[1:]]
            rho = mixed(rho, scale * chip.qubit_errors[q], chip.qubit_shares[q], paulis)
            rate = scale * chip.decay_rates[q]
            if condition & DEFECT and q == chip.defective_qubit:
                rate *= f.defect
            kept = np.exp(-LAYER_SECONDS * (1 / f.burst_t1 if condition & BURST else rate))
            rho = kraus(rho, on(q, np.diag([1, kept**0.5])), (1 - kept) ** 0.5 * jump(q, 0, 1))
        leaks = [jump(q, 2, level) for q in (low, high) for level in range(3)]
        rho = mixed(rho, f.leakage, [0.5] * 6, leaks)
        for q in qubits:
            stays = on(q, np.eye(2), (1 - f.seepage) ** 0.5)
            rho = kraus(rho, stays, f.seepage**0.5 * jump(q, 1, 2))
    chances = np.zeros(2**WIDTH)
    for levels, chance in zip(np.ndindex(*[3] * WIDTH), rho.diagonal().real, strict=True):
        bits = np.minimum(levels, 1)
        neighbours = [bits[1], bits[0] + bits[2], bits[1]]
        wrong = spam_scale * chip.readout[qubits, bits] + f.readout_crosstalk * np.array(neighbours)
        ones = np.where(bits, 1 - wrong, wrong)
        chances += chance * functools.reduce(np.kron, [[1 - p, p] for p in ones[::-1]])
    return chances


def p_value(bits, chances):
    counts = np.bincount(bits.ravel(), minlength=len(chances))
    return stats.chisquare(counts, chances * bits.size).pvalue


def test_a_perfect_chip_runs_the_slots_it_is_given():
    batch = batch_of([], SHOTS)
    chances = functools.reduce(np.kron, abs(batch.circuit.slots[0, ::-1, :, 0]) ** 2)
    assert p_value(Chip(Faults(**NONE), width=WIDTH).run(batch), chances) > FALSE_ALARM


@pytest.mark.parametrize("fault", LARGE)
def test_each_fault_agrees_with_density_matrices(fault):
    chip = Chip(Faults(**NONE | LARGE[fault]), seed=1, width=WIDTH)
    batch = batch_of(GATES, SHOTS // 100, instances=100)
    for _ in range(4):
        chip.run(replace(batch, shots=1))
    bits = chip.run(batch).ravel()
    conditions = chip.conditions(chip.jobs[-1].start + 2 + 250e-6 * np.arange(SHOTS))
    for condition in np.unique(conditions):
        chances = dense(chip, batch, 3, condition)  # the fifth round, but rates rise only thrice
        assert p_value(bits[conditions == condition], chances) > FALSE_ALARM
    # The same test tells this chip from one with the fault's last size left out.
    lesser = dict(list(LARGE[fault].items())[:-1])
    if fault not in ("defect", "all"):
        other = Chip(Faults(**NONE | lesser), seed=1, width=WIDTH)
        assert p_value(bits, dense(other, batch, 3, 0)) < FALSE_ALARM


def test_the_defect_and_the_bursts_follow_the_clock():
    times = np.arange(0, 30_000, 0.0123)
    conditions = Chip(faults(*SWITCHES)).conditions(times)
    is_on = conditions & DEFECT
    # Four standard deviations, for 1,000 switches.
    assert np.count_nonzero(np.diff(is_on)) == pytest.approx(1000, abs=4 * 1000**0.5)
    assert is_on.mean() == pytest.approx(0.5, abs=4 * 0.5 / 1000**0.5)
    assert np.mean(conditions & BURST > 0) == pytest.approx(0.025 / 10, rel=0.05)
    assert not Chip().conditions(times).any()


def test_jobs_sent_together_share_a_wait():
    chip, batch = Chip(), batch_of(GATES, shots=100, instances=40)
    for job in [chip.submit([batch], "a"), chip.submit([batch, batch], "b")]:
        chip.fetch(job)
    chip.run(batch)
    first, second, third = chip.jobs
    assert (chip.waits, chip.find("b"), chip.seconds) == (2, "1", pytest.approx(3 * 2 + 4))
    assert second.start == pytest.approx(first.start + 3)
    assert third.start >= second.start + 4 + 120


def test_regrouping_changes_the_order_of_running_and_not_of_the_reply():
    batches = [batch_of(GATES[: k % 2], instances=k + 1) for k in range(4)]
    chip = Chip(regroup=True)
    for _ in range(20):
        assert list(map(len, chip.fetch(chip.submit(batches, "")))) == [1, 2, 3, 4]
    orders = {tuple(batch.instances for batch in job.batches) for job in chip.jobs}
    assert orders == {(1, 3, 2, 4), (2, 4, 1, 3)}
