"""Runs each `sh` and `python` example of the manual that follows a `<!-- tested -->` line.

A page's examples run in order, in one directory that looks like the checkout; its Python examples share their names.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import support

MARK = "<!-- tested -->"
EXAMPLE = re.compile(rf"^{MARK}\s*\n```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [support.ROOT / "README.md", *sorted(support.ROOT.glob("docs/**/*.md"))]
TIMED = re.compile(r"""--sta\b|goal[ =]"?(timing|signoff|fastest)|sta=True""")


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if MARK in text_of(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    examples = EXAMPLE.findall(text_of(page))
    assert len(examples) == text_of(page).splitlines().count(MARK), "a mark stands before no sh or python block"
    home = tmp_path / "checkout"
    home.mkdir()
    for name in ("sample_designs", "scripts"):
        (home / name).symlink_to(support.ROOT / name)
    if any("../shared" in code for _, code in examples):
        (tmp_path / "shared").symlink_to(support.shared())
    if any(TIMED.search(code) for _, code in examples):
        support.tool("sta")
    monkeypatch.chdir(home)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for language, code in examples:
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], capture_output=True, text=True)
            assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_our_own_files_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", text_of(page))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
