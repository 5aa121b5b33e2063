"""Does a whole chip's summary find the planted errors, and a comparison the qubit that changed?"""

import numpy as np
from planted_chip import learned_on, planted, scores, tripled

import plpec
from plpec.statistics import threshold

QUBIT = 71
CHANGES = {
    "nothing changed": (lambda support: False, []),
    "one qubit's own terms tripled": (lambda support: support == {QUBIT}, [(QUBIT,)]),
    "every term on one qubit tripled": (lambda support: QUBIT in support, [(QUBIT,)]),
}


def chip_report():
    edges = sorted({tuple(sorted(edge)) for edge in plpec.as_backend("fake_fez").edges})
    truth = planted(plpec.chip_layers(plpec.as_backend("local", edges=edges)), edges, seed=1)
    model = learned_on(truth, edges, seed=0)
    for kind in ("gate", "idle", "preparation and readout"):
        z = scores(model, truth, kind)
        rms, largest, limit = np.sqrt(np.mean(z**2)), abs(z).max(), threshold(len(z))
        figure = f"{len(z)} scores, rms {rms:.2f}, largest {largest:.1f}"
        met = 0.8 < rms < 1.2 and largest < limit
        yield f"156 qubits, {kind} errors", figure, f"rms 0.8–1.2, largest < {limit:.1f}", met
    for seed, (name, (chosen, expected)) in enumerate(CHANGES.items(), 1):
        causes = model.compare(learned_on(tripled(truth, chosen), edges, seed)).causes
        yield f"156 qubits, {name}", f"names {causes}", str(expected), causes == expected


STUDIES = [chip_report]
