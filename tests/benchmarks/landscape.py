"""Many points of one parametrised circuit: classical time, rounds, and correlated errors."""

import pkgutil
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import numpy as np
from common import as_released, over_seeds
from helpers import planted_for
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import plpec

WIDTH = 10
AXIS = np.linspace(0.1, 1.4, 10)
POINTS = np.array([(beta, gamma) for beta in AXIS for gamma in AXIS])
REPEATS = 3
SEEDS = 200


def qaoa(width):
    """One round for MaxCut on a ring, and its cost."""
    beta, gamma, circuit = Parameter("beta"), Parameter("gamma"), QuantumCircuit(width)
    edges = [(q, (q + 1) % width) for q in (*range(0, width, 2), *range(1, width, 2))]
    circuit.h(range(width))
    for edge in edges:
        circuit.rzz(2 * gamma, *edge)
    circuit.rx(2 * beta, range(width))
    return circuit, " + ".join(f"Z{a} Z{b}" for a, b in edges)


class Timed(plpec.Backend):
    """Adds up the processor time that the device takes, so that it can be left out."""

    def __init__(self, circuit):
        noise = planted_for(circuit.assign_parameters(POINTS[1]), 1e-4, readout=0.02)
        self.device, self.seconds = plpec.as_backend("local", noise=noise), 0
        self.replies = {}

    def run(self, batch):
        start = time.thread_time()
        if batch.seed not in self.replies:
            self.replies[batch.seed] = self.device.run(batch)
        self.seconds += time.thread_time() - start
        return self.replies[batch.seed]

    def classical_time(self, call):
        times = []
        for _ in range(REPEATS):
            start, self.seconds = time.thread_time(), 0
            call()
            times.append(time.thread_time() - start - self.seconds)
        return min(times)


def _setting(options):
    circuit, cost = qaoa(WIDTH)
    device = Timed(circuit)
    noise = plpec.learn(circuit.assign_parameters(POINTS[1]), device, instances=8, seed=0)
    return circuit, cost, device, options | {"noise": noise, "seed": 1}


def seconds_by_binding(options):
    circuit, cost, device, options = _setting(options)
    points = POINTS[::11]

    def bind_and_mitigate():
        for point in points:
            plpec.mitigate(circuit.assign_parameters(point), cost, device, **options)

    return device.classical_time(bind_and_mitigate) / len(points)


def seconds_by_sweeping(options):
    circuit, cost, device, options = _setting(options)

    def seconds(points):
        return device.classical_time(
            lambda: plpec.sweep(circuit, cost, device, parameters=points, **options)
        )

    return (seconds(POINTS) - seconds(POINTS[:1])) / (len(POINTS) - 1)


def further_points():
    for options in ({"instances": 32}, {"instances": 500}, {"precision": 0.05}):
        old = as_released("landscape", f"seconds_by_binding({options})")
        new = seconds_by_sweeping(options)
        figure = f"{1e3 * new:.1f} ms against {1e3 * old:.1f} ms: {old / new:.1f}×"
        yield f"Each further point of a landscape, {options}", figure, "10×", old >= 10 * new


STEPS = {
    "drawing twirls and insertions": "plpec.mitigation.estimators.base.MitigationExperiment.draw",
    "parities of the bits": "plpec.mitigation.estimators.base.parity_means",
    "the surrogate": "plpec.paths.pathways.Pathways.respond",
    "setting up the variates": "plpec.mitigation.estimators.control_variates._Variates.__init__",
    "fitting control variates": "plpec.mitigation.estimators.control_variates._Variates.samples",
    "values and errors": "plpec.mitigation.estimators.base.Estimator.estimate",
}


def where_the_time_goes():
    """Each of these steps depends on a point's own angles or bits, so none can be shared."""
    circuit, cost, device, options = _setting({"instances": 500})
    spent = Counter()

    def timed(name, function):
        def wrapper(*arguments):
            start = time.thread_time()
            answer = function(*arguments)
            spent[name] += time.thread_time() - start
            return answer

        return wrapper

    def sweep():
        plpec.sweep(circuit, cost, device, parameters=POINTS, **options)

    sweep()  # the device's replies are kept
    with ExitStack() as stack:
        for name, path in STEPS.items():
            stack.enter_context(mock.patch(path, timed(name, pkgutil.resolve_name(path))))
        timed("all", sweep)()
    spent["the rest"] = 2 * spent["all"] - spent.total()
    for name, seconds in spent.most_common():
        yield f"Of a point's time, {name}", f"{1e3 * seconds / len(POINTS):.2f} ms", "", True


def rounds():
    from helpers import WaitCounting  # not at the top: the released helpers lack it

    circuit, cost = qaoa(WIDTH)
    queue = WaitCounting(Timed(circuit).device)
    results = plpec.sweep(circuit, cost, queue, parameters=POINTS, precision=0.1, seed=0)
    models, waits = len({id(result.noise) for result in results}), queue.events.count("sf")
    yield "Models learned for 100 points", models, "1", models == 1
    yield "Queue waits for 100 points", waits, "≤ 4", waits <= 4


def _two_points(options, seed):
    """The difference and the sum of two values; their variances; and those if independent."""
    circuit, cost = qaoa(4)
    noise = planted_for(circuit, 1e-3, readout=0.02)
    device = plpec.as_backend("local", noise=noise)
    learned = plpec.learn(circuit, device, instances=8, shots=4, seed=seed)
    points = [(0.4, 0.35), (0.4, 0.45)]
    results = plpec.sweep(
        circuit, cost, device, parameters=points, noise=learned, seed=SEEDS + seed, **options
    )
    weights, matrix = np.array([[1, -1], [1, 1]]), plpec.covariance(results)
    values = weights @ [result.values[0] for result in results]
    return values, np.diag(weights @ matrix @ weights.T), np.full(2, matrix.trace())


def correlated_errors():
    tolerance = 3 / np.sqrt(2 * SEEDS)
    for options in ({"instances": 400}, {"instances": 400, "gain": (0, 0.5)}):
        values, variances, naive = over_seeds(_two_points, SEEDS, options).swapaxes(0, 1)
        scatter = values.std(0, ddof=1)
        for k, name in enumerate(("difference", "sum")):
            ratio, without = (scatter[k] / np.sqrt(v[:, k].mean()) for v in (variances, naive))
            figure = f"{ratio:.2f} ({without:.2f} without the covariance)"
            what = f"Scatter over error bar of a {name}, {options}"
            yield what, figure, f"1 ± {tolerance:.2f}", abs(ratio - 1) < tolerance


STUDIES = [further_points, where_the_time_goes, rounds, correlated_errors]
