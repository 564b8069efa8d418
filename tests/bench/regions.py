"""The section that compares a region's persist with msync of a local file."""

import json
from functools import partial

from lab import HOST, Figures, Lab, Sample, run
from section import Section, by_case, duration, table, times

LARGE, SMALL = 1 << 30, 16 << 20
REPLICATED, MSYNC = "replicated, 1 GiB", "msync, 1 GiB"


def measure_regions(lab: Lab) -> Figures:
    head = f"{HOST}:{lab.chain().ports()[0]}"
    file = lab.directory() / "mapped"

    def sample(way: str, place: object, size: int, pages: int) -> Sample:
        figures: Sample = json.loads(run(lab.build / "tests/bench/regions", way, place, size, pages,
                                         lab.sample_ms // 3))
        return figures

    figures: Figures = {}
    for pages in 1, 16, 256:
        figures |= lab.compare(str(pages), {
            REPLICATED: partial(sample, "replicated", head, LARGE, pages),
            "replicated, 16 MiB": partial(sample, "replicated", head, SMALL, pages),
            "durable, 1 GiB": partial(sample, "durable", head, LARGE, pages),
            MSYNC: partial(sample, "msync", file, LARGE, pages)})
    return figures


def tabulate_regions(figures: Figures) -> str:
    cases = by_case(figures)
    return table(["dirty pages", *next(iter(cases.values())), "msync / replicated"], (
        [pages, *(f"{duration(each['call_ns'])} ({duration(each['whole_ns'])})"
                  for each in samples.values()),
         times(samples[MSYNC]["call_ns"] / samples[REPLICATED]["call_ns"])]
        for pages, samples in cases.items()))


SECTIONS = [Section("regions", measure_regions, tabulate_regions)]
