"""The keys of a noise model's JSON. People type these files, so none is passed over in silence."""

import difflib
import re
from typing import Any

from plpec.errors import PlpecError, listing, warn

_MODEL = ("format", "version", "side", "layers", "preparation", "readout", "learning")
_CHANNEL = ("rates", "deviations")
_LAYER = ("gates", *_CHANNEL, "over_rotations", "over_rotation_deviations")

# JSON has no comments, so people add keys like these.
_NOTE = (
    r"[_#$/]*(comments?|notes?|remarks?|description|name|title|label|date|device|backend|author"
    r"|source)"
)
_ABOUT_THE_RATES = r"unit|scale|order|endian|convention|qubit|percent|%|fidelit|probab|before|after"


def check_keys(body: dict[str, Any]) -> None:
    """Refuse a key that may have been meant to change the model, and warn of any other stray."""
    _check(body, _MODEL, "the model")
    for number, entry in enumerate(body["layers"], 1):
        if not isinstance(entry, dict):
            raise PlpecError('"layers" must be a list of objects, each with "gates" and "rates".')
        if "side" in entry and entry["side"] != body.get("side"):
            raise PlpecError(
                f'layer {number} has a "side" of its own. Give one "side" for the whole model, '
                'beside "layers".'
            )
        _check({key: entry[key] for key in entry if key != "side"}, _LAYER, f"layer {number}")
    for name in ("preparation", "readout"):
        entry = body.get(name)
        if isinstance(entry, dict):
            _check(entry, _CHANNEL, f'"{name}"')
        elif entry:
            raise PlpecError(f'"{name}" must look like {{"rates": {{"X0": 0.01}}}}. Mend it.')


def _check(entry: dict[str, Any], known: tuple[str, ...], place: str) -> None:
    for key, value in entry.items():
        if key in known or re.fullmatch(_NOTE, key.lower()):
            continue
        meant = _resembled(key, known)
        is_remark = isinstance(value, str) and not re.search(
            _ABOUT_THE_RATES, f"{key} {value}".lower()
        )
        if is_remark and meant is None:
            warn(f'The key "{key}" in {place} is not read. If it is a remark, call it "comment".')
            continue
        advice = f'Did you mean "{meant}"?' if meant else f"Its keys are {listing(known)}."
        raise PlpecError(
            f'{place} has the unknown key "{key[:40]}". {advice} Remarks go under "comment".'
        )


def _resembled(key: str, known: tuple[str, ...]) -> str | None:
    lower = key.lower()
    shortened = [name for name in known if len(lower) > 2 and name.startswith(lower)]
    return next(iter(shortened or difflib.get_close_matches(lower, known, 1, 0.7)), None)
