"""The public interface, the direction of imports, and the manual."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SAMPLES
from manual import run_page

import plpec
import plpec_pennylane
import plpec_qiskit
from plpec import extend, testing, theory
from plpec.app import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (plpec, extend, theory, testing, plpec_qiskit, plpec_pennylane)
    for name in module.__all__
}
MADE_BY_PLPEC = (plpec.Benchmark, plpec.Circuit, plpec.Plan, plpec.Result)


def signature(function):
    found = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()
    ]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def interface():
    for name, thing in PUBLIC.items():
        if not inspect.isclass(thing):
            yield name + (signature(thing) if inspect.isfunction(thing) else "")
            continue
        own = [cls for cls in thing.__mro__ if cls.__module__.startswith("plpec")]
        built = "__init__" in vars(thing) and thing not in MADE_BY_PLPEC
        yield name + (signature(thing) if built else "")
        members = {key for cls in own for key in (*vars(cls), *inspect.get_annotations(cls))}
        members |= set(
            re.findall(
                r"^ {4,8}(\w+): ", (thing.__doc__ or "").partition("Attributes:")[2], re.MULTILINE
            )
        )
        for key in sorted(key for key in members if not key.startswith("_")):
            member = getattr(thing, key, None)
            yield f"{name}.{key}" + (signature(member) if callable(member) else "")
    for command, (_, flags) in cli.COMMANDS.items():
        yield f"plpec {command.__name__[1:]} {flags}".strip()


def test_the_public_interface_is_pinned():
    """Lines may be added to the list. None may leave it, or change so that a caller would break."""
    assert list(interface()) == (SAMPLES / "interface.txt").read_text().splitlines()


def test_the_reference_names_all_of_it():
    pages = "reference", "backends", "frontends"
    text = "".join((ROOT / f"docs/{page}.md").read_text("utf-8") for page in pages)
    names = {re.split(r"[.\s]", line.partition("(")[0])[-1] for line in interface()}
    assert [name for name in sorted(names) if not re.search(rf"(?<!\w){name}\b", text)] == []


ORDER = [
    "errors arrays",
    "plugins foreign statistics display",
    "ir",
    "compile",
    "noise",
    "files paths",
    "execution",
    "learning mitigation",
    "public",
    "adapters",
    "placing",
    "workflows theory",
    "app testing extend",
    "__init__ __main__",
]


def imports(path):
    """Each imported name, in full."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_imports_run_one_way():
    rank = {name: k for k, names in enumerate(ORDER) for name in names.split()}
    for path in (ROOT / "plpec").rglob("*.py"):
        own = path.relative_to(ROOT / "plpec").parts[0].removesuffix(".py")
        for top, *rest in (name.split(".") for name in imports(path)):
            assert not re.match("qiskit|cirq|plpec_", top), path
            assert top != "plpec" or rest[0] == own or rank[rest[0]] < rank[own], (path, rest)
    for folder in ("learning", "mitigation"):
        assert not any(
            "execution.queue" in path.read_text("utf-8")
            for path in (ROOT / "plpec" / folder).rglob("*.py")
        )


def test_the_base_loads_no_sdk():
    code = (
        "import sys, plpec; print(*sys.modules); plpec.mitigate('CZ 0 1\\n', 'Z0', 'local'); "
        "print(*sys.modules)"
    )
    imported, used = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert not re.search("matplotlib|rustworkx|tqdm|plpec_", imported)
    assert not re.search("qiskit|cirq", used)


def test_our_plugins_are_strangers():
    allowed = {"plpec", "plpec.extend", *(name for name in PUBLIC if name.count(".") == 1)}
    allowed |= {name for name in PUBLIC if name.startswith("plpec.extend.")}
    paths = [*(ROOT / "backends").rglob("*.py"), *(ROOT / "examples/plugin").glob("*.py")]
    assert len(paths) > 20
    for path in paths:
        names = {name for name in imports(path) if name.partition(".")[0] == "plpec"}
        assert names <= allowed, path


def test_the_core_seldom_reaches_into_another_object():
    """Ruff's SLF001 finds each such place, and these are the ones that it is told to pass."""
    sources = (path.read_text("utf-8") for path in (ROOT / "plpec").rglob("*.py"))
    assert sum(source.count("SLF001") for source in sources) <= 15


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_manuals_links_and_the_papers_table_point_at_what_exists():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / link if link else page
            assert target.exists(), (page, link)
            assert not anchor or anchor in anchors(target), (page, link, anchor)
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    cited = re.findall(r"`(test_\w+)`", (ROOT / "docs/paper.md").read_text("utf-8"))
    assert len(cited) > 20
    assert [name for name in cited if f"def {name}(" not in tests] == []
