"""What a section of docs/performance.md is, and the pieces that its tables are made of."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import charts
from lab import Figures, Lab, Sample


@dataclass(frozen=True)
class Section:
    """`measure` runs it. The other two draw what that returned, perhaps long ago."""

    name: str
    measure: Callable[[Lab], Figures]
    tabulate: Callable[[Figures], str]
    chart: Callable[[Figures], str] | None = None


def by_case(figures: Figures) -> dict[str, dict[str, Sample]]:
    """Splits the "CASE / RIVAL" names that Lab.compare gives."""
    cases: dict[str, dict[str, Sample]] = {}
    for name, sample in figures.items():
        case, _, rival = name.partition(" / ")
        cases.setdefault(case, {})[rival] = sample
    return cases


def rate(sample: Sample) -> str:
    return f"{charts.short(sample['rate'])}/s"


def duration(nanoseconds: float) -> str:
    rounded = float(f"{nanoseconds:.3g}")
    unit, name = (1e9, "s") if rounded >= 1e9 else (1e6, "ms") if rounded >= 1e6 else (1e3, "µs")
    return f"{rounded / unit:.3g} {name}"


def latency(sample: Sample) -> str:
    return f"{duration(sample['p50_ns'])}, {duration(sample['p99_ns'])}"


def times(ratio: float) -> str:
    return f"{ratio:.2f}x" if ratio < 10 else f"{ratio:,.0f}x"


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["---:"] * (len(heading) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *rows])


def grid(figures: Figures) -> str:
    """A row for each case and a column for each rival, with throughput and median latency."""
    cases = by_case(figures)
    rivals = list(dict.fromkeys(rival for samples in cases.values() for rival in samples))
    return table(["throughput (p50)", *rivals], (
        [case, *(f"{rate(samples[rival])} ({duration(samples[rival]['p50_ns'])})"
                 if rival in samples else "" for rival in rivals)]
        for case, samples in cases.items()))


def rate_chart(subject: str, is_one_scale: bool = False) -> Callable[[Figures], str]:
    title = f"{subject}: operations a second" + ("" if is_one_scale else " (a scale for each row)")
    return lambda figures: charts.bars(title, {
        case: {rival: sample["rate"] for rival, sample in samples.items()}
        for case, samples in by_case(figures).items()}, is_one_scale)
