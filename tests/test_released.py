"""Programs written for the released version keep working."""

import dataclasses
import inspect
import pkgutil
import re
from inspect import Parameter
from pathlib import Path

import pytest
from helpers import SAMPLES
from manual import blocks, run_page

from plpec.app import cli

ROOT = Path(__file__).parents[1]
LINES = (SAMPLES / "interface-v1.txt").read_text("utf-8").splitlines()
NAMES = [line for line in LINES if not line.startswith("plpec ")]
COMMANDS = [line for line in LINES if line.startswith("plpec ")]
PAGES = sorted((SAMPLES / "manual-v1").glob("*.md"))


def parameters_in(text):
    """The parameters of a signature such as "(a, b=1)"."""
    namespace = {}
    exec(f"def released{text}: ...", namespace)
    return inspect.signature(namespace["released"]).parameters


def breaks(released, today):
    """The parameters through which a call that was good could fail, or mean something else."""
    for position, (name, old) in enumerate(released.items()):
        if old.kind is Parameter.VAR_KEYWORD:
            if not any(new.kind is old.kind for new in today.values()):
                yield name
            continue
        new = today.get(name)
        if new is None or new.kind not in (old.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield name
            continue
        moved = old.kind is not Parameter.KEYWORD_ONLY and list(today).index(name) != position
        default_changed = old.default is not Parameter.empty and new.default != old.default
        if moved or default_changed:
            yield name
    for name, new in today.items():
        is_variadic = new.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if name not in released and new.default is Parameter.empty and not is_variadic:
            yield name


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("(a, b=1, *, c=2, **more)", []),
        ("(a=0, b=1, d=3, c=2, *, e=4, **options)", []),
        ("(a, d=0, b=1, *, c=2, **more)", ["b"]),
        ("(a, *, b=1, c=2, **more)", ["b"]),
        ("(a, /, b=1, *, c=2, **more)", ["a"]),
        ("(a, b=2, *, c, **more)", ["b", "c"]),
        ("(a, b=1, *, d)", ["c", "more", "d"]),
    ],
)
def test_what_counts_as_a_break(today, broken):
    released = parameters_in("(a, b=1, *, c=2, **more)")
    assert list(breaks(released, parameters_in(today))) == broken


def instance_attributes(cls):
    """Those that only an instance has: fields, annotations, and what the docstring lists."""
    names = {name for base in cls.__mro__ for name in inspect.get_annotations(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    documented = (cls.__doc__ or "").partition("Attributes:")[2]
    return names | set(re.findall(r"^ {4,8}(\w+): ", documented, re.MULTILINE))


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_a_released_name_takes_its_released_arguments(line):
    path, bracket, arguments = line.partition("(")
    owner_path, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(owner_path)
    if inspect.ismodule(owner):
        assert name in owner.__all__
    if bracket:
        today = inspect.signature(getattr(owner, name)).parameters
        assert list(breaks(parameters_in(bracket + arguments), today)) == []
    else:
        assert hasattr(owner, name) or name in instance_attributes(owner)


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[1])
def test_a_released_command_takes_its_released_flags(line, capsys):
    _, command, *flags = line.split()
    with pytest.raises(SystemExit) as stopped:
        cli.main([command, "--help"])
    assert stopped.value.code == 0
    usage = capsys.readouterr().out.partition("\n\n")[0]
    assert {*flags, "--json"} <= set(re.findall(r"\[(-[\w-]+)", usage))


def blocks_that_run(page):
    return [
        (note, language, code)
        for note, language, code in blocks(page)
        if note.startswith("file: ") or (not note and language in ("python", "sh"))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_released_manuals_code_runs(page, tmp_path, monkeypatch):
    today = ROOT / page.name if page.name == "README.md" else ROOT / "docs" / page.name
    if today.exists() and blocks_that_run(today) == blocks(page):
        pytest.skip("today's page has the same code, and is run")
    run_page(page, tmp_path, monkeypatch)
