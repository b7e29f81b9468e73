"""The table, the exit status, the markers, and finding the input."""

import json
import shutil
import subprocess
import sys

import klayout.rdb as rdb
import pytest
from support import SAMPLES
from verified_block import METALS, add, invoke, kinds, plant, repaired, verified

import repeaterflow as rf

SHORT = add(METALS["M3"], 100.0, 6.6, 100.2, 7.0)


@pytest.fixture(autouse=True)
def no_outside_tools(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


def test_checks_that_could_not_run_are_named_and_fail_only_on_request(out):
    result = invoke(out)
    assert result.exit_code == 0
    assert "deck    could not run" in result.stdout
    assert result.stdout.endswith("Passed in part: nothing new in lvs and wells; deck and timing could not run.\n")
    assert invoke(out, "--strict").exit_code == 1
    assert invoke(out, "--only", "lvs,deck").exit_code == 1
    assert invoke(out, "--only", "lvs", "--strict").stdout.endswith("Passed: nothing new in lvs.\n")


def test_without_the_klayout_package_nothing_is_checked_and_nothing_passes(out):
    program = "import sys; sys.modules['klayout'] = None; from repeaterflow.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", program, "verify", str(out)], capture_output=True, text=True)
    assert done.returncode == 1
    assert "repeaterflow[klayout]" in done.stdout
    assert "Not verified" in done.stdout


def test_faults_become_markers_and_go_with_the_faults(out, gds):
    good = gds.read_bytes()
    plant(gds, SHORT)
    result = invoke(out)
    assert (result.exit_code, "FAILED" in result.stdout) == (1, True)
    markers = rdb.ReportDatabase("")
    markers.load(str(out / "verify" / "faults.lyrdb"))
    (item,) = markers.each_item()
    assert markers.category_by_id(item.category_id()).path() == "lvs.short"
    assert any(value.is_box() and value.box().contains(100.1, 6.8) for value in item.each_value())
    gds.write_bytes(good)
    assert invoke(out).exit_code == 0
    assert [path.name for path in (out / "verify").iterdir()] == ["verify.json"]


def test_the_next_run_drops_the_verdict(out):
    invoke(out)
    assert json.loads((out / "verify" / "verify.json").read_text())["verdict"] == "passed in part"
    assert rf.analyze(out, jobs=1).nets
    rf.run(SAMPLES / "routed_block", output=out, jobs=1)
    assert not (out / "verify").exists()


def test_an_input_that_has_changed_or_moved(tmp_path):
    out = repaired(tmp_path / "here")
    moved = (tmp_path / "here").rename(tmp_path / "there")
    out = moved / out.name
    status, checks = verified(out)
    assert (status, kinds(checks["input"]), checks["lvs"]["status"]) == (1, {"missing"}, "unavailable")
    status, checks = verified(out, "--input", moved / "design", "--input", moved / "pdk")
    assert (status, checks["wells"]["status"]) == (0, "passed")
    assert "no klayout on the PATH" in checks["deck"]["detail"]  # so the deck was found
    shutil.copytree(moved, tmp_path / "here")
    with (tmp_path / "here" / "design" / "routed_block.def").open("a") as file:
        file.write("# edited\n")
    status, checks = verified(out)
    (fault,) = checks["input"]["faults"]
    assert (status, fault["kind"], "routed_block.def" in fault["text"]) == (1, "changed", True)


def test_a_report_of_another_input(out):
    report = json.loads((out / "report.json").read_text())
    report["inputs"]["routed_block.def"] = "0" * 64
    (out / "report.json").write_text(json.dumps(report))
    assert kinds(verified(out)[1]["input"]) == {"changed"}


@pytest.mark.parametrize("name", ["routed_block.gds", "routed_block.def", "routed_block.v"])
@pytest.mark.parametrize("kept", [None, 0, 0.5])
def test_a_written_file_that_is_gone_or_cut_short(out, name, kept):
    content = (out / name).read_bytes()
    (out / name).unlink()
    if kept is not None:
        (out / name).write_bytes(content[: int(kept * len(content))])
    status, checks = verified(out)
    assert (status, checks["lvs"]["status"]) == (1, "unfinished")
    assert name in checks["lvs"]["detail"]


@pytest.mark.parametrize("text", ["", "[]", '{"schema": 1}', '{"schema": 1, "files": {"lef": 3}, "settings": {}}'])
def test_a_damaged_record(out, text):
    (out / "inputs.json").write_text(text)
    result = invoke(out)
    assert (result.exit_code, "inputs.json: is damaged" in result.stderr) == (1, True)


def test_folders_that_are_no_routed_result(tmp_path):
    rf.run(SAMPLES / "long_wire", output=tmp_path / "graphs")
    for folder in (tmp_path / "graphs", SAMPLES / "routed_block", tmp_path / "absent"):
        result = invoke(folder)
        assert (result.exit_code, "name the output directory" in result.stderr) == (1, True)


@pytest.mark.parametrize("words", ["--only=drc", "--switch=feol", "--window=nan", "--whole --window=5", "--timeout=0"])
def test_wrong_usage(words, tmp_path):
    assert invoke(tmp_path, *words.split()).exit_code == 2
