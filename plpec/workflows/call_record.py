"""call.json: what a finished call asked and found, so that its bits can answer other questions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plpec.arrays import Floats
from plpec.compile.names import names_of, renumbered
from plpec.errors import PlpecError
from plpec.execution.store.decisions import fingerprint
from plpec.execution.store.folder import VERSION, Json
from plpec.files.json_files import read_json, write_json
from plpec.ir.circuit import Circuit, ClassicalBit, Origin, identity_slots
from plpec.ir.observable import Rows
from plpec.ir.projectors import WIDEST_IN_VERSION_2
from plpec.mitigation.options import Options, checked_options
from plpec.mitigation.problem import Problem
from plpec.noise.model import Noise
from plpec.workflows.inputs import Inputs

RECORD = "call.json"


@dataclass(frozen=True)
class CallRecord:
    """A call as it ended.

    Attributes:
        inputs: Its problems. Their circuits have no gates, since run.json has the placed ones.
        first_precision: The one that the folder's digest has. A later call may have refined it.
        rounds: How many it played.
        during: For each model that instances were drawn from, the number of the one learned then.
        given: The user's model, if that is what it cancelled. The file keeps only its digest.
        warnings: Those that apply to all its results.
    """

    inputs: Inputs
    options: Options
    first_precision: float | None
    rounds: int
    during: Mapping[int, int]
    given: Noise | str | None
    warnings: Sequence[str]

    def write(self, path: Path) -> None:
        inputs = self.inputs
        body = {
            "options": self.options.as_given(),
            "is_sweep": inputs.is_sweep,
            "names": dict(inputs.names),
            "problems": list(map(_problem_to_json, inputs.sources, inputs.problems)),
            "first_precision": self.first_precision,
            "rounds": self.rounds,
            "during": list(self.during.items()),
            "given": digest_of_terms(self.given) if isinstance(self.given, Noise) else self.given,
            "warnings": list(self.warnings),
        }
        write_json(path, "call", body, VERSION)

    @classmethod
    def read(cls, path: Path) -> "CallRecord":
        with read_json(path, "call", VERSION) as body:
            # "best" asks for a cap, though nothing is bought with these options.
            options = checked_options(**body["options"], max_seconds=0)
            if not body["problems"]:
                raise PlpecError("it has no circuit. Delete it, and repeat the call.")
            sources = [_source_from_json(entry) for entry in body["problems"]]
            problems = [
                Problem(renumbered(source, body["names"]), _rows(entry), options, _sets(entry))
                for source, entry in zip(sources, body["problems"], strict=True)
            ]
            return cls(
                Inputs(problems, body["names"], sources, bool(body["is_sweep"])),
                options,
                body["first_precision"],
                int(body["rounds"]),
                {int(drawn): int(learned) for drawn, learned in body["during"]},
                body["given"],
                list(map(str, body["warnings"])),
            )

    @classmethod
    def in_folder(cls, folder: object) -> "CallRecord | None":
        """That of a folder in which a call has ended, if `folder` is the path of one."""
        if not isinstance(folder, str | os.PathLike) or not Path(folder, RECORD).is_file():
            return None
        return cls.read(Path(folder, RECORD))


def digest_of_terms(noise: Noise) -> str:
    """Stored instances name generators by their places in the model."""
    return fingerprint([list(part.terms()) for part in noise.parts().values()])


def as_begun(options: Options, folder: object) -> Options:
    """The options with which a run in that folder goes on, if release 0.2.0 began it."""
    if not isinstance(folder, str | os.PathLike) or not Path(folder, "run.json").is_file():
        return options
    with read_json(Path(folder, "run.json"), "run", VERSION) as body:
        is_old = "monitor" not in body["setup"]
    return replace(options, widest_expanded=WIDEST_IN_VERSION_2) if is_old else options


def as_first_asked(inputs: Inputs, folder: object) -> Inputs:
    """The inputs with the precision that the folder began with, so that a finer one opens it."""
    options, earlier = inputs.options, CallRecord.in_folder(folder)
    if earlier is None or None in (earlier.first_precision, options.precision):
        return inputs
    options = replace(options, precision=earlier.first_precision)
    problems = [Problem(each.circuit, each.rows, options, each.sets) for each in inputs.problems]
    return replace(inputs, problems=problems)


def _problem_to_json(source: Circuit, problem: Problem) -> Json:
    origin = source.origin
    return {
        "qubits": source.qubits,
        "names": names_of(source),
        "laid_out": origin.laid_out,
        "final_layout": origin.final_layout,
        "measured": origin.measured,
        "bits": [(bit, *factor) for bit, factor in origin.bits.items()],
        "parameters": source.parameters,
        "sets": problem.sets.tolist(),
        "observables": [
            [[*np.ravel(term).tolist(), coefficient] for term, coefficient in observable.items()]
            for observable in problem.rows.observables
        ],
    }


def _source_from_json(entry: Json) -> Circuit:
    qubits, layout = tuple(entry["qubits"]), entry["final_layout"]
    origin = Origin(
        names=dict(entry["names"]),
        laid_out=bool(entry["laid_out"]),
        final_layout=None if layout is None else tuple(layout),
        measured=tuple(entry["measured"]),
        bits={bit: ClassicalBit(*factor) for bit, *factor in entry["bits"]},
    )
    parameters = tuple(entry["parameters"])
    return Circuit(qubits, (), identity_slots(1, len(qubits)), origin, parameters=parameters)


def _rows(entry: Json) -> Rows:
    observables = tuple(
        {tuple(zip(flat[::2], flat[1::2], strict=True)): c for *flat, c in observable}
        for observable in entry["observables"]
    )
    return Rows(("",) * len(observables), observables)


def _sets(entry: Json) -> Floats:
    return np.array(entry["sets"], float).reshape(len(entry["sets"]), len(entry["parameters"]))
