"""The program as scripts see it: options, exit statuses and what goes to which stream."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import fields

import pytest
import support
from click.testing import CliRunner

from repeaterflow.cli import COMMANDS, main
from repeaterflow.cli.options import ALL_SETTINGS, GROUPS
from repeaterflow.model.report import CornerTiming, Report, Summary, TimingFigures, TimingReport
from repeaterflow.model.settings import Settings
from repeaterflow.report.verdict import remaining_violations
from repeaterflow.version import VERSION


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def python(*arguments, **env):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | env)


@pytest.fixture
def wire(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(support.SAMPLES / "long_wire", tmp_path / "a wire [é]")


def test_version():
    assert python("-m", "repeaterflow", "--version").stdout == f"repeaterflow {VERSION}\n"


def test_help_lists_every_command_and_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "repeaterflow", "--help")
    assert all(f"\n  {command} " in done.stdout for command in COMMANDS)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "numba", "networkx", "gdstk", "jinja2", "rich"}


def test_every_setting_is_an_option_and_is_in_the_manual():
    text, manual = invoke("run", "--help").output, (support.ROOT / "docs/inputs.md").read_text(encoding="utf-8")
    for field in fields(Settings):
        assert field.name in ("corners", "from_flow") or f"--{field.name.replace('_', '-')} " in text
        assert f"`{field.name}`" in manual


def test_the_help_of_run_leads_with_signoff_and_groups_every_setting():
    examples = [line.strip() for line in invoke("run", "--help").output.splitlines() if "repeaterflow run" in line]
    assert len(examples) == 4 and examples[0].endswith("--goal signoff")
    assert sorted(name for names in GROUPS.values() for name in names) == sorted(ALL_SETTINGS)


@pytest.mark.parametrize(
    "arguments", [["fly"], ["run"], ["run", ".", "--goal", "fast"], ["run", ".", "--jobs", "x"], ["explain", "."]]
)
def test_wrong_usage_is_status_2(arguments):
    assert invoke(*arguments).exit_code == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--within", "-1"], "'within' must be a finite number, 0 or more"),
        (["--min-gain", "nan"], "'min_gain' must be a finite number"),
        (["--pdk", "nowhere"], "nowhere: cannot be listed"),
        (["--tech", "gone.toml"], "gone.toml: does not exist"),
        (["-o", "a wire [é]"], "inputs are never changed"),
    ],
)
def test_bad_input_is_status_1_and_writes_nothing(wire, options, message):
    before = sorted(wire.parent.rglob("*"))
    result = invoke("run", wire, *options)
    assert (result.exit_code, result.stdout) == (1, "") and message in result.stderr
    assert sorted(wire.parent.rglob("*")) == before


@pytest.mark.parametrize("command", ["run", "analyze"])
def test_a_missing_design_is_bad_input(tmp_path, command):
    result = invoke(command, tmp_path / "nowhere")
    assert result.exit_code == 1 and "nowhere" in result.stderr


def test_run_writes_under_out_and_analyze_reads_it_back(wire):
    result = invoke("run", wire)
    out = wire.parent / "out" / wire.name
    assert result.exit_code == 0 and f"Wrote out/{wire.name}" in result.stdout and "\x1b" not in result.output
    summary = json.loads((out / "report.json").read_text())["summary"]
    analysis = json.loads(invoke("analyze", out, "--json").stdout)["summary"]
    assert summary["worst_delay_after_ps"] < summary["worst_delay_before_ps"] / 5
    assert analysis["worst_delay_before_ps"] == pytest.approx(summary["worst_delay_after_ps"], rel=1e-3)


def test_an_output_with_corners_is_a_design_too(tmp_path):
    support.tool("sta")
    design, out = shutil.copytree(support.SAMPLES / "routed_block", tmp_path / "block"), tmp_path / "out"
    spef = (design / "routed_block.spef").read_text()
    (design / "max.spef").write_text(spef.replace("*R_UNIT 1 ", "*R_UNIT 3 "))
    (design / "repeaterflow.toml").write_text(
        'corners.typical = {liberty = "cells.lib", spef = "routed_block.spef"}\n'
        'corners."slow wires" = {liberty = "cells.lib", spef = "max.spef"}\n'
    )
    report = json.loads(invoke("run", design, "--sta", "-o", out, "--json").stdout)
    analysis = json.loads(invoke("analyze", out, "--json").stdout)
    assert report["summary"]["repeaters"] and "slow_wires.spef" in analysis["inputs"]
    after_ps = report["summary"]["worst_delay_after_ps"]
    assert analysis["summary"]["worst_delay_before_ps"] == pytest.approx(after_ps, rel=0.01)


def test_a_dry_run_reports_the_same_and_writes_nothing(wire):
    dry = json.loads(invoke("run", wire, "--dry-run", "--json").stdout)
    assert not (wire.parent / "out").exists()
    assert invoke("run", wire, "--quiet", "-o", "result").output == ""
    assert dry["summary"] == json.loads((wire.parent / "result/report.json").read_text())["summary"]


def test_the_file_sets_options_and_the_command_line_wins(wire):
    (wire / "repeaterflow.toml").write_text('dry-run = true\njson = true\nmin-gain = 1e9\noutput = "mine"\n')
    assert json.loads(invoke("run", wire).stdout)["summary"]["repeaters"] == 0
    assert json.loads(invoke("run", wire, "--min-gain", "1").stdout)["summary"]["repeaters"] > 0
    assert not (wire / "mine").exists()
    assert "Wrote" in invoke("run", wire, "--no-dry-run", "--no-json").stdout
    assert (wire / "mine/report.json").exists()


def test_explain(wire):
    (net,) = json.loads(invoke("run", wire, "--dry-run", "--json").stdout)["nets"]
    assert net["repeaters"][0]["cell"] in invoke("explain", wire, net["name"]).stdout
    assert json.loads(invoke("explain", wire, net["name"], "--json").stdout)["nets"][0]["repeaters"] == net["repeaters"]
    unknown = invoke("explain", wire, "no_such_net")
    assert unknown.exit_code == 1 and "no_such_net" in unknown.stderr
    assert not (wire.parent / "out").exists()


def test_fail_on_violations_still_writes_the_result(wire):
    limit = ["--goal", "limits", "--max-length", "200", "--fail-on-violations"]
    assert invoke("run", wire, *limit, "-o", "met").exit_code == 0
    result = invoke("run", wire, *limit, "--max-area", "0", "-o", "unmet")
    assert result.exit_code == 1 and "violations remain: 1 length violation" in result.stderr
    assert json.loads((wire.parent / "unmet/report.json").read_text())["violations"][0]["kind"] == "length"


def test_negative_slack_at_any_corner_is_a_violation():
    def verdict(*timing):
        return remaining_violations(
            Report("top", "routed", VERSION, Summary(), [], timing=TimingReport("sta", *timing))
        )

    met, late, early = TimingFigures(0, 0, 1, 9, 0), TimingFigures(-5, -9, 1, 9, 0), TimingFigures(3, 0, -2, 9, 0)
    assert verdict(late, met) == []
    assert verdict(met, late) == ["setup slack -5 ps"]
    assert verdict(met, met, [CornerTiming("fast", met, early)]) == ["hold slack -2 ps"]


def test_only_a_run_that_compiles_says_so(tmp_path):
    (tmp_path / "job.py").write_text(
        "import click\n"
        "from repeaterflow.cli.printing import announce_compiling\n"
        "from repeaterflow.jit import kernel\n"
        "@kernel\n"
        "def twice(x):\n"
        "    return 2 * x\n"
        "click.command('job')(lambda: (announce_compiling(), twice(1), twice(1.0)))()\n"
    )
    first, second = (python(tmp_path / "job.py", NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert (first.count("compiling kernels"), second) == (1, "")
