"""Times whole RepeaterFlow processes beside the yardstick: what KLayout and OpenSTA take to read, time and write.

    python scripts/benchmark.py                            every part but `million`
    python scripts/benchmark.py run stages -d busbank      some parts, on some designs
    python scripts/benchmark.py signoff --against CHECKOUT beside another commit; `million` can do that too

Run it on an idle machine. Times are taken after the kernels have been compiled, and with Python's bytecode kept as
an installation keeps it. Of --repeat runs, a ratio to the yardstick
is the median, and any other time the least.
"""

import argparse
import json
import math
import os
import platform
import random
import re
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter

from measuring import PROGRAM, ROOT, SETS, SHARED, Design, Failed, Finished, Table, measure, shared_designs

from repeaterflow.formats.text import read_text
from repeaterflow.progress import Progress

SAMPLES = ROOT / "sample_designs"
TIMING_DESIGNS = ["busbank", "crossbar"]
PARTS = [
    "start",
    "cold",
    "run",
    "analyze",
    "timing",
    "signoff",
    "stages",
    "graphs",
    "sinks",
    "loss",
    "scale",
    "million",
]
TARGETS = ["run", "timing", "signoff", "million", "graphs"]


class StageClock(Progress):
    """Adds up the time from each stage's start to the next one's; the rounds of a stage count as one."""

    def __init__(self) -> None:
        super().__init__(enabled=False)
        self.seconds: Counter[str] = Counter()
        self.current, self.since = "imports and settings", perf_counter()

    def stage(self, title: str, total: int | None = None) -> None:
        now = perf_counter()
        self.seconds[self.current] += now - self.since
        self.current, self.since = re.sub(r"\d+", "N", title), now


def print_stages(folder: str, pdk: str, out: str, goal: str) -> None:
    clock = StageClock()
    from repeaterflow import api

    api.run(Path(folder), pdk=pdk, output=out, goal=goal, progress=clock)
    clock.stage("")
    print(json.dumps(clock.seconds))


class Benchmark:
    """One method per part."""

    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self.arguments, self.scratch, self.out = arguments, scratch, scratch / "out"
        self.targets: list[tuple[str, str, str]] = []  # work, measured, target

    @property
    def designs(self) -> list[Design]:
        return shared_designs(self.arguments.design)

    def fastest(self, *command: object) -> Finished:
        return min((measure(*command) for _ in range(self.arguments.repeat)), key=lambda done: done.seconds)

    def run_command(self, folder: Path, *options: object) -> tuple:
        return (*PROGRAM, "run", folder, "-o", self.out, *options)

    def summary(self) -> dict:
        return json.loads((self.out / "report.json").read_text())["summary"]

    def beside_yardstick(self, design: Design, *command: object) -> tuple[Finished, float, float]:
        """With the yardstick's seconds, as it prints them, and its peak memory. The two take turns, since a shared
        machine's speed drifts; the pair with the median ratio counts.
        """
        pairs = []
        for _ in range(self.arguments.repeat):
            floor = measure(sys.executable, "-B", SHARED / "referee/floor.py", design.folder, design.pdk)
            pairs.append((measure(*command), float(floor.stdout), floor.peak_mb))
        return sorted(pairs, key=lambda pair: pair[0].seconds / pair[1])[len(pairs) // 2]

    def against_yardstick(self, title: str, designs: list[Design], command: str, *options: object) -> list[float]:
        table = Table(title, "seconds", "yardstick s", "times the yardstick", "peak MB", "yardstick MB", "times")
        ratios = []
        for design in designs:
            done, floor_s, floor_mb = self.beside_yardstick(
                design, *PROGRAM, command, design.folder, "--pdk", design.pdk, *options
            )
            ratios.append(done.seconds / floor_s)
            memory = f"{done.peak_mb:.0f}", f"{floor_mb:.0f}", f"{done.peak_mb / floor_mb:.1f}"
            table.row(design.name, f"{done.seconds:.2f}", f"{floor_s:.2f}", f"{ratios[-1]:.1f}", *memory)
        table.row("geometric mean", "", "", f"{geometric_mean(ratios):.1f}", "", "", "")
        return ratios

    def run(self) -> None:
        ratios = self.against_yardstick("run", self.designs, "run", "-o", self.out)
        self.targets.append(("run", f"{geometric_mean(ratios):.1f}, {max(ratios):.1f} at worst", "4, 12 at worst"))

    def analyze(self) -> None:
        self.against_yardstick("analyze", self.designs, "analyze")

    def timing(self) -> None:
        designs = shared_designs(self.arguments.design or TIMING_DESIGNS)
        ratios = self.against_yardstick("run --goal timing", designs, "run", "-o", self.out, "--goal", "timing")
        self.targets.append(("--goal timing", " and ".join(f"{ratio:.1f}" for ratio in ratios), "6 on each"))

    def signoff(self) -> None:
        """With --against, in turn with that commit; and otherwise beside the yardstick."""
        designs = shared_designs(self.arguments.design or ["signoff"], SETS)
        checkout = self.arguments.against
        if checkout is None:
            self.against_yardstick("run --goal signoff", designs, "run", "-o", self.out, "--goal", "signoff")
            return
        sample = checkout / "sample_designs/signoff_block"
        warm_up = self.run_command(sample / "final", "--pdk", sample / "pdk", "--goal", "signoff")
        table = Table("run --goal signoff", "seconds", f"{checkout.name} s", "share", "closed", "closed then")
        for code in (ROOT, checkout):
            measure(*warm_up, env=code_of(code))
        shares = []
        for design in designs:
            command = self.run_command(design.folder, "--pdk", design.pdk, "--goal", "signoff")
            seconds, verdicts = [], []
            for code in (ROOT, checkout):
                shutil.rmtree(self.out, ignore_errors=True)
                seconds.append(measure(*command, env=code_of(code)).seconds)
                verdicts.append(json.loads((self.out / "report.json").read_text())["verdict"]["closed"])
            shares.append(seconds[0] / seconds[1])
            table.row(design.name, f"{seconds[0]:.1f}", f"{seconds[1]:.1f}", f"{shares[-1]:.2f}", *verdicts)
        self.targets.append(("--goal signoff", f"{geometric_mean(shares):.2f} of the time", "0.5"))

    def graphs(self) -> None:
        """Nets that all start at (0, 0), as generated ones often do."""
        table, seconds, growth = Table("net graphs", "seconds", "times a tenth as many", "repeaters"), {}, []
        for count in (30, 100, 300, 1000, 3000):
            write_stars(folder := self.scratch / f"stars{count}", count)
            seconds[count] = self.fastest(*self.run_command(folder)).seconds
            growth += [seconds[count] / seconds[count // 10]] if count // 10 in seconds else []
            times = f"{growth[-1]:.1f}" if growth else ""
            table.row(f"{count:,} nets", f"{seconds[count]:.2f}", times, f"{self.summary()['repeaters']:,}")
        self.targets.append(("10 times the net graphs", f"{max(growth):.1f} at worst", "12"))

    def stages(self) -> None:
        child = "import sys, benchmark; benchmark.print_stages(*sys.argv[1:])"
        path = {"PYTHONPATH": os.pathsep.join([str(ROOT / "scripts"), *sys.path])}
        for goal in ("delay", "timing"):
            designs = self.designs if goal == "delay" else shared_designs(self.arguments.design or TIMING_DESIGNS)
            runs = [
                measure(sys.executable, "-c", child, one.folder, one.pdk, self.out, goal, env=path) for one in designs
            ]
            found = [json.loads(done.stdout) for done in runs]
            table = Table(f"seconds, --goal {goal}", *(design.folder.name for design in designs))
            for stage in dict.fromkeys(stage for seconds in found for stage in seconds):
                table.row(stage, *(f"{seconds.get(stage, 0):.2f}" for seconds in found))
            table.row("start and exit", *(f"{done.seconds - sum(s.values()):.2f}" for done, s in zip(runs, found)))

    def start(self) -> None:
        table = Table("start-up", "seconds")
        table.row("--help", f"{self.fastest(*PROGRAM, '--help').seconds:.2f}")
        table.row("the 1 mm wire", f"{self.fastest(*self.run_command(SAMPLES / 'long_wire')).seconds:.2f}")

    def cold(self) -> None:
        table = Table("first run", "seconds", "later runs", "more", "says so")
        for sample in ("long_wire", "routed_block"):
            command, cache = self.run_command(SAMPLES / sample), {"NUMBA_CACHE_DIR": str(self.scratch / sample)}
            first, later = (measure(*command, env=cache) for _ in range(2))
            times = (f"{seconds:.1f}" for seconds in (first.seconds, later.seconds, first.seconds - later.seconds))
            table.row(sample, *times, "yes" if "compiling" in first.stderr else "no")

    def tiled(self, table: Table, design: Design, columns: int, rows: int) -> Finished:
        folder = self.scratch / "tiled"
        shutil.rmtree(folder, ignore_errors=True)
        tiler = ROOT / "scripts/tile_design.py"
        measure(sys.executable, tiler, design.folder, folder, columns, rows, "--pdk", design.pdk)
        return self.run_tiled(table, design, f"{columns} by {rows}")

    def run_tiled(self, table: Table, design: Design, title: str, checkout: Path = ROOT) -> Finished:
        folder = self.scratch / "tiled"
        shutil.rmtree(self.out, ignore_errors=True)
        done = measure(*self.run_command(folder, "--pdk", design.pdk), env=code_of(checkout), all_workers=True)
        counts = (f"{count:,}" for count in (*def_counts(folder), self.summary()["repeaters"]))
        progress = len(done.stderr.splitlines())
        table.row(title, *counts, f"{done.seconds:.1f}", f"{done.peak_mb:.0f}", progress)
        return done

    def tile_table(self) -> tuple[Table, Design]:
        design = shared_designs([self.arguments.tile])[0]
        titles = ("instances", "nets", "repeaters", "seconds", "peak MB, all workers", "progress lines")
        return Table(f"{design.folder.name}, tiled", *titles), design

    def scale(self) -> None:
        table, design = self.tile_table()
        one, ten = self.tiled(table, design, 1, 1), self.tiled(table, design, 5, 2)
        table.row("times", "10", "10", "", f"{ten.seconds / one.seconds:.1f}", f"{ten.peak_mb / one.peak_mb:.1f}", "")

    def million(self) -> None:
        table, design = self.tile_table()
        instances, nets = def_counts(design.folder)
        copies = math.ceil(max(1_000_000 / instances, 300_000 / nets))
        columns = min(range(math.isqrt(copies), math.isqrt(copies) // 2, -1), key=lambda count: -copies % count)
        now = self.tiled(table, design, columns, math.ceil(copies / columns))
        if checkout := self.arguments.against:
            measure(*self.run_command(checkout / "sample_designs/routed_block"), env=code_of(checkout))  # compiles
            then = self.run_tiled(table, design, checkout.name, checkout)
            shares = f"{now.seconds / then.seconds:.2f} of the time, {now.peak_mb / then.peak_mb:.2f} of the memory"
            self.targets.append(("a million instances", shares, "1 and 1"))

    def sinks(self) -> None:
        table = Table("one net", "seconds", "less start-up", "repeaters", "delay before ps", "delay after ps")
        seconds = {}
        for count in (1, 400, 4000):
            folder = self.scratch / f"sinks{count}"
            write_comb(folder, count)
            seconds[count] = self.fastest(*self.run_command(folder)).seconds
            summary = self.summary()
            delays = (f"{summary[f'worst_delay_{side}_ps']:.0f}" for side in ("before", "after"))
            times = f"{seconds[count]:.2f}", f"{seconds[count] - seconds[1]:.2f}"
            table.row(f"{count:,} sinks", *times, summary["repeaters"], *delays)
        net_ratio = (seconds[4000] - seconds[1]) / max(seconds[400] - seconds[1], 0.01)
        table.row("4,000 against 400", f"{seconds[4000] / seconds[400]:.1f}", f"{net_ratio:.1f}", "", "", "")

    def loss(self) -> None:
        """What thinning the search's lists costs on a large net, against a much finer grid and against none."""
        from repeaterflow.buffering.fastest import Aim, plan_fastest
        from repeaterflow.buffering.search import EXACT, FINE, QUICK, best_slack
        from repeaterflow.formats.tech_toml import read_tech
        from repeaterflow.graph_form.buffering import problem_of
        from repeaterflow.graph_form.net_files import read_net
        from repeaterflow.graph_form.tree import cells_for, graph_tree

        table = Table("thinning", "fastest ps", "with no thinning", "area um2 within 2%", "on the finer grid")
        for count in (400, 4000):
            write_comb(folder := self.scratch / f"loss{count}", count)
            tech = read_tech(folder / "tech.toml")
            cells = cells_for(graph := read_net(folder / "nets/comb.json", tech), tech)
            problem = problem_of(graph_tree(graph, tech, cells), cells)
            fastest = (-best_slack(problem, 0.0 * problem.tree.sinks, effort)[1].max() for effort in (QUICK, EXACT))
            areas = (plan_fastest(problem, Aim(0.02, None, effort)).area_um2[-1] for effort in (QUICK, FINE))
            table.row(f"{count:,} sinks", *(f"{value:.1f}" for value in (*fastest, *areas)))


def code_of(checkout: Path) -> dict[str, str]:
    """The variables under which `python -m repeaterflow` runs that checkout, whatever is installed or stands here."""
    return {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1"}


def def_counts(folder: Path) -> tuple[int, int]:
    text = read_text(next(folder.glob("*.def*")))
    instances, nets = (int(re.search(rf"(?m)^\s*{name}\s+(\d+)", text)[1]) for name in ("COMPONENTS", "NETS"))
    return instances, nets


def write_comb(folder: Path, sinks: int) -> None:
    """A spine with a rib of sinks at each of its nodes, on a square grid, so that wire grows as the sinks do."""
    rng, per_rib, pitch_um = random.Random(sinks), math.isqrt(sinks), 10.0
    nodes = [{"id": "spine-1", "x": -pitch_um, "y": 0.0, "role": "driver", "resistance_ohm": 2000.0}]
    edges = []
    for sink in range(sinks):
        rib, place = divmod(sink, per_rib)
        if not place:
            nodes.append({"id": f"spine{rib}", "x": rib * pitch_um, "y": 0.0})
            edges.append({"source": f"spine{rib - 1}", "target": f"spine{rib}"})
        at = {"x": rib * pitch_um, "y": (place + 1) * pitch_um}
        nodes.append({"id": f"sink{sink}", **at, "role": "sink", "capacitance_ff": round(rng.uniform(0.05, 1), 3)})
        edges.append({"source": f"sink{sink - 1}" if place else f"spine{rib}", "target": f"sink{sink}"})
    (folder / "nets").mkdir(parents=True)
    (folder / "nets/comb.json").write_text(json.dumps({"multigraph": False, "nodes": nodes, "edges": edges}))
    shutil.copy(SAMPLES / "long_wire/tech.toml", folder)


def write_stars(folder: Path, nets: int) -> None:
    """Each a random tree from (0, 0), with up to six sinks within a millimetre."""
    rng = random.Random(0)
    (folder / "nets").mkdir(parents=True)
    for net in range(nets):
        nodes, edges = [{"id": "driver", "x": 0.0, "y": 0.0, "role": "driver", "resistance_ohm": 2000.0}], []
        for sink in range(rng.randint(1, 6)):
            at = {axis: round(rng.uniform(0, 1000), 1) for axis in "xy"}
            edges.append({"source": rng.choice(nodes)["id"], "target": f"sink{sink}", "layer": "trunk"})
            nodes.append({"id": f"sink{sink}", **at, "role": "sink", "capacitance_ff": round(rng.uniform(1, 10), 2)})
        (folder / f"nets/net{net}.json").write_text(json.dumps({"nodes": nodes, "edges": edges}))
    shutil.copy(SAMPLES / "branching_bus/tech.toml", folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join([*PARTS, "targets"]))
    parser.add_argument(
        "-d", "--design", action="append", default=[], help="NAME, TECH/NAME or a glob; may be repeated"
    )
    parser.add_argument("--tile", default="riscv32i", help="the design that scale and million tile (%(default)s)")
    parser.add_argument("--repeat", type=int, default=1, help="runs of each measurement (%(default)s)")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another commit, for `signoff` and `million`")
    arguments = parser.parse_intermixed_args()
    parts = [each for part in arguments.parts for each in (TARGETS if part == "targets" else [part])] or PARTS[:-1]
    if arguments.against and not (arguments.against / "repeaterflow/__main__.py").exists():
        parser.error(f"{arguments.against} is no checkout of RepeaterFlow")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(arguments, Path(scratch))
        try:
            for sample in ("long_wire", "routed_block"):  # compiles the kernels, if need be
                measure(*benchmark.run_command(SAMPLES / sample))
            for part in parts:
                getattr(benchmark, part)()
        except Failed as failure:
            sys.exit(str(failure))
    if benchmark.targets:
        table = Table("work", "measured".rjust(36), "target".rjust(14))
        for row in benchmark.targets:
            table.row(*row)


if __name__ == "__main__":
    main()
