"""The ways in which a run's files are written."""

from edited_block import BLOCK

from repeaterflow import api, routed_output


def test_a_large_spef_is_written_in_the_run_s_own_process_to_the_same_bytes(tmp_path, monkeypatch):
    written_here, write_parasitics = [], routed_output._write_parasitics

    def noted(*arguments):
        written_here.append(True)  # which a forked process does to its own copy
        write_parasitics(*arguments)

    def files(name):
        assert api.run(BLOCK, output=tmp_path / name, jobs=2).summary.repeaters
        return {path.name: path.read_bytes() for path in (tmp_path / name).glob("routed_block.*")}

    monkeypatch.setattr(routed_output, "_write_parasitics", noted)
    aside = files("aside")
    assert not written_here
    monkeypatch.setattr(routed_output, "LARGE_SPEF_BYTES", 1000)
    assert files("in_series") == aside and "routed_block.spef" in aside
    assert written_here
