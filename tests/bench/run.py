"""Runs sections of the benchmark, and redraws docs/performance.md from all stored results.

To add a section, put a Section in SECTIONS, and its pair of markers and its method in the page.
"""

import argparse
import datetime
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import TypedDict

import operation
import peers
import rdma
import regions
import tuning
from lab import ROOT, Failure, Figures, Lab, run
from section import Section, table

SECTIONS = [*peers.SECTIONS, *tuning.SECTIONS, *regions.SECTIONS, *operation.SECTIONS,
            *rdma.SECTIONS]
PAGE = "performance.md"
RESULTS = "performance/results.json"


class Result(TypedDict):
    date: str
    machine: str
    figures: Figures


def describe_machine(work: Path) -> str:
    processors = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", processors)
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    file_system = run("findmnt", "--noheadings", "--output=FSTYPE", "--target", work).split()[-1]
    if file_system in ("tmpfs", "ramfs"):
        sys.exit(f"{work.parent} is in memory, where a sync costs nothing; give another --data")
    return (f"{len(os.sched_getaffinity(0))} {'virtual ' if 'hypervisor' in processors else ''}"
            f"cores of {model[1] if model else os.uname().machine}, {memory_gib:.0f} GiB, "
            f"{file_system}, Linux {os.uname().release.partition('-')[0]}")


def replace_block(page: str, name: str, text: str) -> str:
    before, opening, rest = page.partition(f"<!-- {name} -->")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        raise Failure(f"{PAGE} lacks the markers <!-- {name} --> and <!-- /{name} -->")
    return f"{before}{opening}\n\n{text}\n\n{closing}{after}"


def tabulate_machines(results: dict[str, Result]) -> str:
    runs: dict[tuple[str, str], list[str]] = {}
    for name, result in results.items():
        runs.setdefault((result["machine"], result["date"]), []).append(f"`{name}`")
    if not runs:
        return "Nothing has been measured."
    return table(["machine", "date", "sections"], (
        [*when_and_where, "all" if len(names) == len(SECTIONS) else ", ".join(names)]
        for when_and_where, names in runs.items()))


def draw_section(section: Section, result: Result | None, output: Path) -> str:
    if not result:
        return f"Not measured; run `make bench ONLY={section.name}`."
    text = section.tabulate(result["figures"])
    if not section.chart:
        return text
    chart = f"performance/{section.name}.svg"
    (output / chart).write_text(section.chart(result["figures"]), "utf-8")
    return f"![A chart of the table below]({chart})\n\n{text}"


def publish(results: dict[str, Result], output: Path) -> None:
    """The results are stored first, and whole, so that no mistake in drawing can lose them."""
    draft = (output / RESULTS).with_suffix(".new")
    draft.parent.mkdir(parents=True, exist_ok=True)
    draft.write_text(json.dumps(results, indent=1) + "\n")
    draft.replace(output / RESULTS)
    page = (ROOT / "docs" / PAGE).read_text("utf-8")
    page = replace_block(page, "machine", tabulate_machines(results))
    for section in SECTIONS:
        text = draw_section(section, results.get(section.name), output)
        page = replace_block(page, section.name, text)
    (output / PAGE).write_text(page, "utf-8")


def measure(section: Section, lab: Lab) -> Figures | None:
    """Shows the section's table, or why it has none."""
    print(f"== {section.name}", flush=True)
    start_s = time.monotonic()
    try:
        with lab.section():
            figures = section.measure(lab)
        print(f"\n{section.tabulate(figures)}\n\n({time.monotonic() - start_s:.0f} s)\n",
              flush=True)
        return figures
    except (Failure, OSError, subprocess.TimeoutExpired) as error:
        print(f"{section.name} failed: {error}\n", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    return None


def parse_arguments() -> argparse.Namespace:
    names = [section.name for section in SECTIONS]
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Sections: {' '.join(names)}")
    parser.add_argument("sections", nargs="*", help="between commas or spaces; all, if none")
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="as BUILD is for make")
    parser.add_argument("--data", type=Path, default=Path("/var/tmp"),
                        help="a folder on a real disk, with 15 GiB free (/var/tmp)")
    parser.add_argument("--port", type=int, default=21000, help="the lowest port to use (21000)")
    parser.add_argument("--output", type=Path, help="where the page and its results go (docs)")
    parser.add_argument("--quick", action="store_true",
                        help="use tiny sizes, only to see that all works; needs --output")
    parser.add_argument("--draw", action="store_true", help="measure nothing, and redraw the page")
    arguments = parser.parse_args()
    arguments.sections = " ".join(arguments.sections).replace(",", " ").split() or names
    for name in set(arguments.sections) - set(names):
        parser.error(f"there is no section {name}; there are: {' '.join(names)}")
    if arguments.quick and not arguments.output:
        parser.error("the figures of --quick mean nothing, so it needs an --output other than docs")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    output: Path = arguments.output or ROOT / "docs"
    stored = output / RESULTS
    results: dict[str, Result] = json.loads(stored.read_text()) if stored.exists() else {}
    publish(results, output)
    if arguments.draw:
        return
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda *_: sys.exit("Interrupted; finished sections are stored."))

    failed = []
    with tempfile.TemporaryDirectory(prefix="catena-bench-", dir=arguments.data.resolve()) as work:
        machine = describe_machine(Path(work))
        lab = Lab(arguments.build.resolve(), Path(work), arguments.port, arguments.quick)
        for section in (each for each in SECTIONS if each.name in arguments.sections):
            if figures := measure(section, lab):
                results[section.name] = {"date": datetime.date.today().isoformat(),
                                         "machine": machine, "figures": figures}
                publish(results, output)
            else:
                failed.append(section.name)
    if failed:
        sys.exit(f"These failed, and keep their earlier results: ONLY={','.join(failed)}")


if __name__ == "__main__":
    main()
