"""Runs a deck in the KLayout program, and makes sure that it ran to its end.

A deck that breaks off still leaves a well-formed report with no faults in it. So the deck is run from a few lines of
our own, which leave a mark once it has returned.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from repeaterflow.formats.text import read_text, write_text
from repeaterflow.verify.deck.script import Deck
from repeaterflow.verify.deck.switches import file_switches
from repeaterflow.verify.outcome import Unfinished
from repeaterflow.verify.tools import run_logged, shortened

# Under the deck's own file name, so that it finds what lies beside it.
RUN_DECK = """\
begin
  instance_eval(File.read($repeaterflow_text, :encoding => "UTF-8"), $repeaterflow_deck)
rescue SystemExit => leaving
  raise "the deck left early, with status #{leaving.status}" unless leaving.success? && $repeaterflow_may_exit
end
File.write($repeaterflow_mark, "done")
"""
OPEN_LAYOUT = "source($input, $topcell)\n"
OPEN_REPORT = 'report("rules", $report)\n'
_LACKS_A_FEATURE = re.compile(r"undefined (local variable or )?method|uninitialized constant|No overload")


@dataclass(frozen=True)
class DeckRun:
    klayout: list[str]
    deck: Deck
    switches: dict[str, str]
    timeout_s: float

    def report_on(self, layout: Path, top_cell: str, log: Path) -> Path:
        """Works beside `layout`, and returns the marker database."""
        report, mark = layout.with_suffix(".lyrdb"), layout.with_suffix(".done")
        text, starter = layout.with_name("deck.rb"), layout.with_name("start.drc")
        write_text(text, self.deck.text)
        write_text(starter, self._preamble() + RUN_DECK)
        values = self.switches | file_switches(self.deck, str(layout), top_cell, str(report))
        values |= {"repeaterflow_text": str(text), "repeaterflow_deck": str(self.deck.path)}
        values["repeaterflow_mark"] = str(mark)
        if self.deck.ends_with_exit:
            values["repeaterflow_may_exit"] = "true"
        command = [*self.klayout, "-b", "-r", str(starter)]
        for name, value in values.items():
            command += ["-rd", f"{name}={value}"]
        failure = run_logged(command, layout.parent, log, self.timeout_s)
        errors = [line for line in read_text(log).splitlines() if line.startswith("ERROR:")]
        if errors:
            failure = shortened(errors[-1].removeprefix("ERROR:").removesuffix(" in Executable::execute"))
            if _LACKS_A_FEATURE.search(errors[-1]):
                failure += "; it may need a newer KLayout, which --klayout names"
        elif not failure and not mark.exists():
            failure = "KLayout ended before the deck did"
        elif not failure and not report.exists():
            failure = "it wrote no report where it was told to"
        if failure:
            raise Unfinished(f"{self.deck.path.name} did not finish: {failure}")
        return report

    def _preamble(self) -> str:
        """For a deck that is written for the layout in KLayout's window."""
        preamble = ""
        if self.deck.arguments_of("source") is None:
            preamble += OPEN_LAYOUT
        if self.deck.arguments_of("report") is None:
            preamble += OPEN_REPORT
        return preamble
