"""The cache of compiled kernels."""

import os
import subprocess
import sys

import support

SOURCES = {
    "rules.py": "STEP = 1\n",
    "steps.py": (
        "from repeaterflow.jit import helper\nfrom rules import STEP\n@helper\ndef step(x):\n    return x + STEP\n"
    ),
    "main.py": (
        "from repeaterflow.jit import kernel\nfrom steps import step\n"
        "@kernel\ndef twice(x):\n    return step(step(x))\n"
        "print(twice(0), sum(twice.stats.cache_hits.values()))\n"
    ),
}


def answer(folder, **variables):
    env = {"PYTHONPATH": str(support.ROOT), "PYTHONDONTWRITEBYTECODE": "1", "PATH": os.environ["PATH"], **variables}
    done = subprocess.run([sys.executable, "main.py"], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split()))


def write_sources(folder):
    for name, text in SOURCES.items():
        (folder / name).write_text(text)


def test_a_change_in_another_file_is_noticed(tmp_path):
    write_sources(tmp_path)
    assert [answer(tmp_path), answer(tmp_path)] == [(2, 0), (2, 1)]
    (tmp_path / "rules.py").write_text("STEP = 5\n")
    assert answer(tmp_path) == (10, 0)
    (tmp_path / "steps.py").write_text(SOURCES["steps.py"].replace("+", "-"))
    assert answer(tmp_path) == (-10, 0)


def test_fields_that_change_places_are_noticed(tmp_path):
    (tmp_path / "main.py").write_text(
        "from repeaterflow.jit import kernel\nfrom spans import Span\n"
        "@kernel\ndef length(span: Span):\n    return span.high - span.low\n"
        "print(length(Span(low=1, high=5)))\n"
    )
    for fields in ("low high", "high low"):
        (tmp_path / "spans.py").write_text(f"import collections\nSpan = collections.namedtuple('Span', '{fields}')\n")
        assert answer(tmp_path) == (4,)


def test_no_writable_folder_is_needed(tmp_path):
    write_sources(tmp_path)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    assert [answer(tmp_path, HOME=str(tmp_path / "home")) for _ in range(2)] == [(2, 0), (2, 0)]
