"""The errors and warnings in a timer's log."""

import re

ERROR = re.compile(r"(?m)^(?:Error\b|\[ERROR|Critical\b|\[CRITICAL).*|^.*\bsyntax error\b.*")
SDC_ERROR = re.compile(r"Error: SDC\t([^\t]*)\t(\d+)\t(.*)")
# The script tries today's options first, and the 2019 release's remarks on those are of no interest.
WARNING = re.compile(r"(?m)^(?:Warning\b|\[WARNING)(?!.*(?:find_timing_paths|report_check_types) \S+ is not a known).*")
_LABEL = re.compile(r"(?:Warning(?: \d+)?:|\[WARNING[^\]]*\])\s*")
_OUR_FILE = re.compile(r"(?:\.\./)?(?:\d+\.(lib|lef|v)|design\.v),? line \d+,?")
_FOLDER = re.compile(r"^/.*?(?=[^/]+ line \d)")
_NAME = re.compile(r"'([^']*)'")
_LINE = re.compile(r"(?<=[,e]) \d+,?(?= )")


def for_the_report(log: str) -> list[str]:
    """Those that differ only in a line and a quoted name are joined into one, which has all the names."""
    alike: dict[str, dict[str, None]] = {}
    for warning in WARNING.findall(log):
        text = _OUR_FILE.sub(lambda file: f"in a .{file[1]} file," if file[1] else "in the netlist,", warning)
        text = _FOLDER.sub("", _LABEL.sub("", text, count=1)).rstrip(". \r")
        alike.setdefault(_NAME.sub("", _LINE.sub("", text, count=1), count=1), {})[text] = None
    joined = []
    for first, *others in alike.values():
        names = dict.fromkeys(name[1] for name in map(_NAME.search, others) if name)
        rest = f"; likewise {', '.join(names)}" if names else f"; {len(others)} more times" if others else ""
        joined.append(f"the timer warns: {first}{rest}")
    return joined


def last_words(log: str) -> str:
    return " ".join(log[-300:].split()) or "it printed nothing"
