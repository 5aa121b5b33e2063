"""What a result or a model records of its call."""

from datetime import UTC, datetime

import numpy as np
from mock_queue import NOISE, Queue

import plpec

BELL = "H 0\nCX 0 1\n"


def test_a_result_and_its_model_say_where_they_came_from(tmp_path):
    before, device = datetime.now(UTC).replace(microsecond=0), Queue(tmp_path / "queue")
    options = {"precision": 0.05, "seed": 3, "store": tmp_path / "run"}
    result = plpec.mitigate(BELL, "Z0 Z1", device, **options)
    found = result.metadata
    assert (found["device"], found["seed"], found["options"]["precision"]) == ("queue", 3, 0.05)
    assert set(found["jobs"]) == {path.stem for path in device.folder.glob("*.job")}
    started, finished = (datetime.fromisoformat(found[key]) for key in ("started", "finished"))
    assert before <= started < finished <= datetime.now(UTC)
    assert found["versions"]["numpy"] == np.__version__
    assert result.noise.metadata["jobs"] == found["jobs"]

    assert plpec.mitigate(BELL, "Z0 Z1", None, **options).metadata == found
    loaded = plpec.Result.load(tmp_path / "run")
    assert (loaded.metadata, loaded.noise.metadata) == (found, result.noise.metadata)


def test_the_metadata_repeats_a_call_that_had_no_seed():
    device = plpec.as_backend(noise=NOISE)
    first = plpec.mitigate(BELL, "X0 X1", device, precision=0.05)
    options, seed = first.metadata["options"], first.metadata["seed"]
    assert plpec.mitigate(BELL, "X0 X1", device, seed=seed, **options).values == first.values


def test_a_model_that_is_learned_again_with_its_seed_still_opens_its_run(tmp_path):
    device, values = plpec.as_backend(noise=NOISE), []
    for _ in range(2):
        model = plpec.learn(BELL, device, instances=4, seed=0)
        values.append(plpec.mitigate(BELL, "Z0 Z1", device, noise=model, store=tmp_path).values)
    assert values[0] == values[1]
    assert model.metadata["options"]["instances"] == 4
