"""The whole run on the routed sample, with its files as other systems and tools leave them."""

import codecs
import gzip
import json
import re
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner
from support import SAMPLES, shared, tool

from repeaterflow.cli import main

SAMPLE = SAMPLES / "routed_block"
FILES = {path.name: path.read_bytes() for path in sorted(SAMPLE.iterdir()) if path.is_file()}
COMMENT = {"def": "# {}\n", "lef": "# {}\n", "sdc": "# {}\n", "v": "// {}\n", "spef": "// {}\n", "lib": "/* {} */\n"}

LANE = """\
module lane (input clock, d, output q, inout VDD, VSS);
  wire data, held;
  DFF_X1 launch (.D(d), .CK(clock), .Q(data), .VDD(VDD), .VSS(VSS));
  DFF_X1 capture (.D(data), .CK(clock), .Q(held), .VDD(VDD), .VSS(VSS));
  BUF_X2 drive (.A(held), .Y(q), .VDD(VDD), .VSS(VSS));
endmodule
"""


def design_from(files, folder):
    folder.mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


def run(design, out, *options):
    return CliRunner().invoke(
        main, ["run", str(design), "-o", str(out), "--jobs", "1", *options], catch_exceptions=False
    )


def outcome(design, out, *options):
    result = run(design, out, *options)
    assert result.exit_code == 0, result.output
    report = json.loads((out / "report.json").read_text(encoding="utf-8"))
    assert report["summary"]["repeaters"] > 0
    return {key: report[key] for key in ("summary", "nets")}


def only(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def judged(design, out):
    tool("yosys"), tool("sta")
    command = [sys.executable, "-B", shared("referee"), design, out, "--pdk", design, "--json"]
    referee = subprocess.run(command, capture_output=True, text=True)
    assert referee.stdout, referee.stderr
    verdict = json.loads(referee.stdout)
    assert not any(verdict["faults"].values()), verdict["faults"]
    assert verdict["not_checked"] == []
    return verdict


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    out = tmp_path_factory.mktemp("reference") / "out"
    return outcome(SAMPLE, out), out


def commented(encoding):
    def change(name, content):
        first, rest = content.split(b"\n", 1)
        return name, first + b"\n" + COMMENT[name.split(".")[1]].format("Größe à 5 µm;").encode(encoding) + rest

    return change


def rebroken(name, content):
    """A word to a line, where the format allows it."""
    if name.endswith((".def", ".lef", ".v")):
        return name, content.replace(b" ", b"\n")
    return name, content


VARIANTS = {
    "crlf": lambda name, content: (name, content.replace(b"\n", b"\r\n")),
    "bom": lambda name, content: (name, codecs.BOM_UTF8 + content),
    "utf16": lambda name, content: (name, content.decode().encode("utf-16")),
    "gzip": lambda name, content: (name + ".gz", gzip.compress(content)),
    "upper case": lambda name, content: (name.upper(), content),
    "upper case gzip": lambda name, content: (name.upper() + ".GZ", gzip.compress(content)),
    "tabs": lambda name, content: (name, content.replace(b" ", b"\t")),
    "latin-1 comments": commented("latin-1"),
    "utf-8 comments": commented("utf-8"),
    "a word to a line": rebroken,
    "one line": lambda name, content: (
        name,
        content if name[-4:] in ("spef", ".sdc", ".lib") else b" ".join(content.split()),
    ),
    "no final newline": lambda name, content: (name, content.rstrip()),
}


def varied(*variants):
    files = FILES.items()
    for variant in variants:
        files = [VARIANTS[variant](*file) for file in files]
    return dict(files)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_result_is_the_same(variant, reference, tmp_path):
    assert outcome(design_from(varied(variant), tmp_path / "in"), tmp_path / "out") == reference[0]
    if "comments" not in variant:
        for pattern in ("*.def", "*.v", "*.spef"):
            assert (
                only(tmp_path / "out", pattern).read_bytes().split() == only(reference[1], pattern).read_bytes().split()
            )


def test_line_endings_and_comments_are_handed_back(tmp_path):
    outcome(design_from(varied("latin-1 comments", "crlf"), tmp_path / "in"), tmp_path / "out")
    for pattern in ("*.def", "*.v", "*.spef"):
        written = only(tmp_path / "out", pattern).read_bytes()
        assert written.count(b"\n") == written.count(b"\r\n")
        assert "Größe à 5 µm".encode("latin-1") in written


def test_odd_paths_and_packed_files_reach_the_timer(tmp_path):
    tool("sta")
    files = {f"{{my}} [é] $x {name}": content for name, content in varied("crlf", "bom", "gzip").items()}
    odd = design_from(files, tmp_path / "désign [v2] {a b} $HOME;*")
    assert outcome(odd, tmp_path / "öut [1] $x", "--sta") == outcome(SAMPLE, tmp_path / "plain", "--sta")


def test_the_sample_passes_the_referee_and_then_meets_timing(reference):
    verdict = judged(SAMPLE, reference[1])
    assert verdict["before"]["setup_worst_ps"] < 0 <= verdict["after"]["setup_worst_ps"]


def hierarchical():
    """The sample with its four lanes as instances of one module."""
    files = dict(FILES)
    for name in ("routed_block.def", "routed_block.spef"):
        files[name] = re.sub(rb"held(\d)", rb"lane\\[\1\\]/held", re.sub(rb"\\\]\\?\.", rb"\\]/", files[name]))
    kept = [line for line in FILES["routed_block.v"].decode().splitlines()[:-1] if not re.search("lane|held", line)]
    kept += [f"  lane \\lane[{at}] (clock_tree, din[{at}], dout[{at}], VDD, VSS);" for at in range(4)]
    return files | {"routed_block.v": "\n".join([LANE, *kept, "endmodule\n"]).encode()}


@pytest.mark.parametrize("options", [(), ("--goal", "timing")], ids=["delay", "timing"])
def test_a_hierarchical_netlist_is_timed_like_the_flat_one(options, tmp_path):
    tool("sta")
    design = design_from(hierarchical(), tmp_path / "in")
    assert (
        outcome(design, tmp_path / "out", *options)["summary"]
        == outcome(SAMPLE, tmp_path / "flat", *options)["summary"]
    )
    assert len(re.findall(r"(?m)^module lane\w+", only(tmp_path / "out", "*.v").read_text())) == 4
    # OpenSTA silently drops parasitics that are not filed under a net's highest wire, and repeaters are in the top.
    nets = re.findall(r"(?ms)^\s*- (\S+)([^;+]*)", only(tmp_path / "out", "*.def").read_text().split("\nNETS")[1])
    assert [name for name, pins in nets if "rf_rep" in pins and "/" in name] == []
    assert judged(design, tmp_path / "out")["after"] == pytest.approx(judged(SAMPLE, tmp_path / "flat")["after"], abs=1)


def test_without_verilog_it_is_written_from_the_def(reference, tmp_path):
    files = {name: content for name, content in FILES.items() if not name.endswith(".v")}
    assert outcome(design_from(files, tmp_path / "in"), tmp_path / "out") == reference[0]
    assert judged(SAMPLE, tmp_path / "out")["after"] == judged(SAMPLE, reference[1])["after"]


def test_a_net_on_which_verilog_and_def_disagree_is_skipped(tmp_path):
    files = FILES | {"routed_block.v": FILES["routed_block.v"].replace(b"gate2 (.A(enable)", b"gate2 (.A(sel)")}
    nets = {net["name"]: net for net in outcome(design_from(files, tmp_path / "in"), tmp_path / "out")["nets"]}
    assert nets["enable"]["status"] == "skipped"
    assert nets["enable"]["reason"].startswith("Verilog and DEF disagree on its pins")


def halved(content):
    return content[: len(content) // 2]


BAD = {
    **{f"half of {name}": (name, halved) for name in FILES if not name.endswith(".sdc")},
    **{f"binary {name}": (name, lambda _: bytes(range(256)) * 9) for name in FILES if not name.endswith(".sdc")},
    **{f"empty {name}": (name, lambda _: b"") for name in FILES if name.endswith((".def", ".v", ".spef", ".lib"))},
    "half a gzip": ("routed_block.def", lambda content: halved(gzip.compress(content))),
    "unknown cell": ("routed_block.def", lambda content: content.replace(b"NAND2_X1", b"NAND9")),
    "unknown layer": ("routed_block.def", lambda content: content.replace(b"NEW M4", b"NEW M9")),
    "another top module": ("routed_block.v", lambda content: content.replace(b"module routed_block", b"module other")),
    "negative resistance": ("routed_block.spef", lambda content: content.replace(b" 100\n", b" -100\n")),
    "nan resistance": ("routed_block.spef", lambda content: content.replace(b" 100\n", b" nan\n")),
    "unknown setting": ("repeaterflow.toml", lambda _: b"widthin = 3\n"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_named_and_leaves_no_output(case, tmp_path):
    name, damage = BAD[case]
    result = run(design_from(FILES | {name: damage(FILES.get(name))}, tmp_path / "in"), tmp_path / "out")
    assert result.exit_code == 1, result.output
    assert name in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize("suffix", [".def", ".lef", ".lib"])
def test_a_missing_file_leaves_no_output(suffix, tmp_path):
    files = {name: content for name, content in FILES.items() if not name.endswith(suffix)}
    result = run(design_from(files, tmp_path / "in"), tmp_path / "out")
    assert result.exit_code == 1
    assert suffix[1:] in result.output.lower()
    assert not (tmp_path / "out").exists()


def test_the_design_is_never_its_own_output(tmp_path):
    design = shutil.copytree(SAMPLE, tmp_path / "in")
    assert run(design, design).exit_code == 1
    assert {path.name: path.read_bytes() for path in design.iterdir()} == FILES
