"""One sign-off run on the finished sample, which the tests of all views share."""

from dataclasses import dataclass
from pathlib import Path

import pytest
from support import tool

from repeaterflow import api
from repeaterflow.final import folder
from repeaterflow.final.view import RepairedDesign
from repeaterflow.model.report import Report


@dataclass
class Run:
    pdk: Path
    before: Path  # the two `final` folders
    after: Path
    report: Report
    repaired: RepairedDesign  # with which a test can write a view again from another source

    def view(self, path):
        return next(view for view in self.report.final.views if view.path == path)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    pytest.importorskip("klayout.db")
    from finished_run import finished_run

    tool("sta")
    project = tmp_path_factory.mktemp("project")
    before = finished_run(project)
    seen = []
    write_final = folder.write_final

    def noted(repaired, *arguments):
        seen.append(repaired)
        write_final(repaired, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folder, "write_final", noted)
        report = api.run(before, pdk=(project / "pdk",), goal="signoff", output=project / "out", jobs=1)
    changes = seen[0].changes
    assert changes.repeaters and changes.removed_fillers
    seen[0].def_file = project / "out" / seen[0].def_file.name
    return Run(project / "pdk", before, project / "out/final", report, seen[0])
