"""Running the code in a page of the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"(?:<!-- ([^>]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
REASONS_NOT_TO_RUN = ("needs an account", "run by .ci/run", "a benchmark")


def blocks(path):
    """The (note, language, code) of each block. The note is the comment before it, or ""."""
    return BLOCK.findall(path.read_text("utf-8"))


def run_page(path, tmp_path, monkeypatch):
    """A comment before a block names the file that it holds, or says why it is not run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "manual"}
    for note, language, code in blocks(path):
        assert language in ("python", "sh", "text", "json")
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(code, "utf-8")
        elif note:
            assert note in REASONS_NOT_TO_RUN
        elif language == "python":
            exec(compile(code, path.name, "exec"), names)
        elif language == "sh":
            subprocess.run(["sh", "-ec", code], check=True)
