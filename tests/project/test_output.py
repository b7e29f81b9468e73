"""The output directory is replaced whole or not at all, and only when it is ours."""

import signal
import subprocess
import sys

import pytest

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.project import output_folder
from repeaterflow.project.output_folder import MANIFEST, check_output, staged


def write(out, files):
    with staged(out) as directory:
        for name, text in files.items():
            (directory / name).parent.mkdir(exist_ok=True)
            (directory / name).write_text(text)


def content(out):
    files = (path for path in out.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


@pytest.fixture(params=["exchanged", "renamed", "in place"])
def out(request, tmp_path, monkeypatch):
    """An earlier output, under each way of replacing it."""
    out = tmp_path / "out [é]"
    write(out, {"a.v": "old", "nets/gone.graphml": "old"})
    if request.param == "renamed":
        monkeypatch.setattr(output_folder, "_exchange", lambda first, second: False)
    if request.param == "in place":
        monkeypatch.chdir(out)
    return out


def test_inputs_are_refused_however_they_are_named(tmp_path):
    design = tmp_path / "top" / "design"
    write(design, {"a.def": ""})
    (tmp_path / "link").symlink_to(design)
    for out in (design, tmp_path / "link", design / ".." / "design"):
        with pytest.raises(RepeaterFlowError, match="is an input"):
            check_output(out, [design])
    with pytest.raises(RepeaterFlowError, match="contains the input"):
        check_output(tmp_path / "top", [design])
    with pytest.raises(RepeaterFlowError, match="contains the input"):
        check_output(design, [tmp_path / "link" / "a.def"])
    check_output(design / "out", [design, design / "a.def"])


def test_what_is_not_our_output_is_refused(tmp_path):
    (tmp_path / "report.json").write_text("{}")
    with pytest.raises(RepeaterFlowError, match="no earlier output"):
        write(tmp_path, {"a.v": ""})
    with pytest.raises(RepeaterFlowError, match="is a file"):
        write(tmp_path / "report.json" / "out", {"a.v": ""})
    assert content(tmp_path) == {"report.json": "{}"}


def test_stale_files_go_and_the_users_stay(out):
    (out / "notes").mkdir()
    for name in ("notes/todo", "nets/mine", "b.v"):
        (out / name).write_text("mine")
    for _ in range(2):
        write(out, {"a.v": "new", "b.v": "new"})
        assert content(out) == {
            "a.v": "new",
            "b.v": "new",
            "b.v.kept": "mine",
            "notes/todo": "mine",
            "nets/mine": "mine",
        }
    assert list(out.parent.iterdir()) == [out]


def test_a_failure_leaves_no_directory(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "new" / "out") as directory:
        (directory / "a.v").write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_earlier_output(out):
    before = content(out)
    with pytest.raises(RepeaterFlowError, match="No space left"), staged(out) as directory:
        (directory / "a.v").write_text("new")
        raise OSError(28, "No space left on device")
    assert content(out) == before
    assert list(out.parent.iterdir()) == [out]


def test_a_kill_leaves_the_earlier_output_and_the_next_run_cleans_up(out):
    script = (
        "import os, pathlib, sys; from repeaterflow.project.output_folder import staged\n"
        "with staged(pathlib.Path(sys.argv[1])) as new: (new / 'a.v').write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, out]).returncode == -signal.SIGKILL
    assert (out / "a.v").read_text() == (out / "nets/gone.graphml").read_text() == "old"
    write(out, {"a.v": "new"})
    assert content(out.parent) == {f"{out.name}/a.v": "new"}


def test_a_run_beside_another_leaves_its_work_alone(tmp_path):
    with staged(tmp_path / "first") as directory:
        (directory / "a.v").write_text("first")
        write(tmp_path / "second", {"a.v": "second"})
    assert content(tmp_path) == {"first/a.v": "first", "second/a.v": "second"}


def test_an_empty_directory_replaces_a_full_one_in_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with staged(tmp_path) as folder:
        (folder / "lib/slow").mkdir(parents=True)
        (folder / "lib/slow/old.lib").write_text("stale")
    with staged(tmp_path) as folder:
        (folder / "lib/slow").mkdir(parents=True)
    assert [path.name for path in (tmp_path / "lib").rglob("*")] == ["slow"]
