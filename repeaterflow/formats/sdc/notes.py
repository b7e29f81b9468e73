"""Warnings about an SDC. Those that say the same are joined, so that none has to be dropped."""

from pathlib import Path

from repeaterflow.formats.sdc.script import Place


class Notes:
    def __init__(self) -> None:
        self._found: dict[tuple[Path, str], tuple[set[int], dict[str, None]]] = {}

    def add(self, place: Place, text: str, name: str = "") -> None:
        lines, names = self._found.setdefault((place.path, text), (set(), {}))
        lines.add(place.line)
        if name:
            names[name] = None

    def warnings(self, only_at: set[Place] | None = None) -> list[str]:
        return [
            f"{path.name}:{_runs(sorted(lines))}: {text} {', '.join(names)}".rstrip()
            for (path, text), (lines, names) in self._found.items()
            if only_at is None or any((path, line) in only_at for line in lines)
        ]


def _runs(lines: list[int]) -> str:
    """As 3,7-9."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
