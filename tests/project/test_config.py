"""repeaterflow.toml and the caller's settings."""

import gzip
import random
import tomllib
from pathlib import Path

import pytest

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.model.settings import Corner, DesignFiles, Settings
from repeaterflow.project.settings_file import default_output, load_settings, settings_toml

EXAMPLE = """# réglages
goal = "timing"
max-area = 120
dont_touch = ["clk*", "bus[3]"]
dont-use = "DLY*"
no-route = true
pdk = ["../pdk"]
def = "top.def"
timer = "tools/sta"

[corners.slow]
liberty = ["ss.lib"]
spef = "max.spef"

[corners.fast]
liberty = "ff.lib"
"""


def load(folder, text, **overrides):
    (folder / "repeaterflow.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_settings(folder, overrides)


def test_no_file_gives_the_defaults(tmp_path):
    assert load_settings(tmp_path, {}) == Settings()


def test_paths_in_the_file_are_relative_to_it(tmp_path):
    assert load(tmp_path, EXAMPLE) == Settings(
        goal="timing",
        max_area=120.0,
        dont_touch=("clk*", "bus[3]"),
        dont_use=("DLY*",),
        route=False,
        pdk=(tmp_path / "../pdk",),
        def_file=tmp_path / "top.def",
        timer=str(tmp_path / "tools/sta"),
        corners=(Corner("slow", (tmp_path / "ss.lib",), tmp_path / "max.spef"), Corner("fast", (tmp_path / "ff.lib",))),
    )


def test_the_caller_wins(tmp_path):
    settings = load(tmp_path, EXAMPLE, goal="delay", route=True, pdk="here", max_area=None, liberty="tt.lib")
    assert (settings.goal, settings.route, settings.pdk) == ("delay", True, (Path("here"),))
    assert (settings.max_area, settings.liberty, settings.corners) == (120, (Path("tt.lib"),), ())


def test_settings_can_be_passed_back_in(tmp_path):
    settings = load(tmp_path, EXAMPLE)
    assert load_settings(tmp_path / "elsewhere", vars(settings)) == settings


@pytest.mark.parametrize(
    "data",
    [
        EXAMPLE.encode("latin-1"),
        EXAMPLE.encode("utf-8-sig"),
        EXAMPLE.encode("utf-16"),
        EXAMPLE.replace("\n", "\r\n").replace(" = ", "\t=\t").encode(),
        gzip.compress(EXAMPLE.encode(), mtime=0),
    ],
    ids=["latin-1", "bom", "utf-16", "crlf and tabs", "gzip"],
)
def test_any_encoding_reads_alike(tmp_path, data):
    assert load(tmp_path, data) == load(tmp_path, EXAMPLE)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("withn = 1", "unknown setting 'withn'; did you mean 'within'"),
        ("within = -1", "'within' must be a finite number, 0 or more, not -1"),
        ("min_gain = nan", "'min_gain' must be a finite number"),
        ("max_area = inf", "'max_area' must be a finite number"),
        ("within = true", "'within' must be a finite number"),
        ("margin = 100", "'margin' must be less than 100"),
        ("max_length = 0", "'max_length' must be more than 0"),
        ("jobs = 0", "'jobs' must be 1 or more"),
        ("jobs = 1.5", "'jobs' must be a whole number"),
        ("goal = 'fast'", "'goal' must be delay, timing, limits, signoff or fastest, not 'fast'"),
        ("sta = 'yes'", "'sta' must be true or false"),
        ("net = [1]", "'net' must be text"),
        ("spef = ['a', 'b']", "'spef' must be a path"),
        ("route = true\nno-route = true", "'route' is given twice"),
        ("corners = 3", "'corners' must be a table"),
        ("corners.slow.spef = 'a'", "corner 'slow' has no Liberty files"),
        ("corners.a_b.liberty = 'a'\ncorners.'a/b'.liberty = 'b'", "would share one file name"),
        ("corners.slow.lib = 'a'", "unknown setting 'corners.slow.lib'"),
    ],
)
def test_the_file_and_the_caller_are_checked_alike(tmp_path, line, message):
    with pytest.raises(RepeaterFlowError, match=message):
        load_settings(tmp_path, tomllib.loads(line))
    with pytest.raises(RepeaterFlowError, match=f"repeaterflow.toml: .*{message}"):
        load(tmp_path, line)


def test_bad_toml_names_its_line(tmp_path):
    with pytest.raises(RepeaterFlowError, match="repeaterflow.toml: is not valid TOML .*line 2"):
        load(tmp_path, "sta = true\ngoal = \n")
    with pytest.raises(RepeaterFlowError, match="is not valid TOML"):
        load(tmp_path, "net = " + "[" * 100_000)


def test_damaged_files_raise_only_our_error(tmp_path):
    rng, refused = random.Random(1), 0
    for _ in range(300):
        data = bytearray(EXAMPLE.encode())
        start = rng.randrange(len(data))
        data[start : start + rng.randrange(8)] = rng.choice([b"", b"[", b"\0", b"={}", b"\xff", b"\n", b"-9e999", b"."])
        try:
            load(tmp_path, bytes(data))
        except RepeaterFlowError:
            refused += 1
    assert 100 < refused < 300


def test_an_output_remembers_the_technology_but_no_goal(tmp_path):
    pdk, out, macro = tmp_path / 'a "pdk" é\\😀', tmp_path / "out", tmp_path / "ram.lef"
    out.mkdir()
    macro.touch()
    settings = Settings(goal="timing", max_area=5, pdk=(pdk,), dont_touch=("a\\[0\\]",))
    files = DesignFiles(def_file=tmp_path / "a.def", lef=(pdk / "tech.lef", macro), liberty=(pdk / "tt.lib",))
    text = settings_toml(settings, files, out)
    assert text.isascii() and text == settings_toml(settings, files, tmp_path / "far" / "away")

    assert load(out, text) == Settings(pdk=(pdk,), lef=files.lef, liberty=files.liberty, dont_touch=("a\\[0\\]",))
    assert load(out, text, pdk=pdk) == load(out, text)  # so a choice among its corners stands
    assert load(out, text, pdk="new") == Settings(pdk=(Path("new"),), extra=(macro,), dont_touch=("a\\[0\\]",))


def test_an_output_keeps_its_corners_with_their_new_spefs(tmp_path):
    files = DesignFiles(def_file=Path("a.def"), liberty=(Path("/ss.lib"),), spef=Path("/a.spef"))
    given = (Corner("ff", (Path("/ff.lib"),), Path("/min.spef")), Corner("ss 1.6V", (Path("/ss.lib"),)))
    assert load(tmp_path, settings_toml(Settings(corners=given), files, tmp_path)).corners == (
        Corner("ss 1.6V", (Path("/ss.lib"),), tmp_path / "corners/ss_1.6V.spef"),
        Corner("ff", (Path("/ff.lib"),), tmp_path / "corners/ff.spef"),
    )
    unrouted = load(tmp_path, settings_toml(Settings(corners=given, route=False), files, tmp_path))
    assert [corner.spef for corner in unrouted.corners] == [None, None]


def test_the_default_output_has_the_designs_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert default_output("designs/gcd/") == Path("out/gcd")
    assert default_output(".") == Path("out", tmp_path.name)


def test_a_name_in_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "repeaterflow.toml").write_bytes('# 网络\ndont_touch = ["a*"]\n'.encode("gbk"))
    assert load_settings(tmp_path).dont_touch == ("a*",)
    (tmp_path / "repeaterflow.toml").write_bytes('dont_touch = ["网络*"]\n'.encode("gbk"))
    with pytest.raises(RepeaterFlowError, match="save it as UTF-8"):
        load_settings(tmp_path)


def test_a_list_of_sdc_files_is_a_list_of_modes(tmp_path):
    settings = load(tmp_path, 'sdc = ["a.sdc", "b.sdc", "a.sdc"]\nfurther_sdc = "c.sdc"')
    assert (settings.sdc, settings.further_sdc) == (tmp_path / "a.sdc", (tmp_path / "b.sdc", tmp_path / "c.sdc"))
    assert load_settings(tmp_path, {"sdc": "d.sdc"}).further_sdc == (tmp_path / "c.sdc",)
    assert load_settings(tmp_path / "elsewhere", vars(settings)) == settings


def test_a_timer_may_be_a_command_with_arguments(tmp_path):
    in_a_container = "docker run -v '/my pdk:/pdk' flow/image sta"
    assert load(tmp_path, "", timer=in_a_container).timer == in_a_container
    assert load(tmp_path, 'timer = "tools/sta -threads 1 ./x"').timer == f"{tmp_path}/tools/sta -threads 1 ./x"
    (tmp_path / "my tools/sta").mkdir(parents=True)
    assert load(tmp_path, 'timer = "my tools/sta"').timer == str(tmp_path / "my tools/sta")
    with pytest.raises(RepeaterFlowError, match="quotes are closed"):
        load(tmp_path, "", timer="sta 'x")


def test_a_corner_names_the_spefs_of_its_macros(tmp_path):
    settings = load(tmp_path, '[corners.slow]\nliberty = "ss.lib"\nmacro_spefs = { "core/u[1]" = "ram.spef" }')
    assert settings.corners[0].macro_spefs == (("core/u[1]", tmp_path / "ram.spef"),)
    assert load_settings(tmp_path / "elsewhere", vars(settings)) == settings
    files = DesignFiles(def_file=Path("a.def"))
    assert load(tmp_path, settings_toml(settings, files, tmp_path / "out")).corners == settings.corners
