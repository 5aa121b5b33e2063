"""The calls that run circuits: they join learning and mitigation to the runner.

The parts of a call:

- `Problem` (mitigation/problem.py): a circuit with its observables, bases, cones and surrogate.
- `Experiment` (execution/experiment.py): knows its size, draws its `Batch`, and has a fixed tag.
- `Learner` (learning/learner.py): proposes experiments, takes their bits, and gives a model.
- `Estimator` (mitigation/estimators/base.py): likewise, and gives values. A `Run` joins a pilot and
  a main run over the models, and an `Extrapolation` fits a `Curve` to the runs of all gains.
- `NoiseHistory` (history.py): the models, their data and their age, across a `Campaign`'s calls.
- `Schedule` (schedule.py): decides the next round, which all circuits and gains share.
- `Monitor` (monitor.py): the learning and the Clifford twins among the instances, and their
  verdict.
- `Session` (execution/session.py): runs or replays a round, under the cap.
- `GateKind` (ir/gates/kind.py): a family's twirl, action on Paulis, noise sites and learning cycle.
"""
