"""The sections that vary the workload, or one setting."""

from functools import partial

from lab import READ_PIPELINED, WRITE_ALONE, WRITE_PIPELINED, Figures, Lab
from section import Section, grid, rate_chart


def measure_workloads(lab: Lab) -> Figures:
    chain, store, keys = lab.chain(), lab.directory(), lab.scaled(100_000)
    places: dict[str, dict[str, object]] = {
        "chain": {"dir": chain.directory, "threads": 16},
        "in process": {"data_dir": store, "level": "buffered"},
    }
    figures: Figures = {}
    for workload in *(f"ycsb-{letter}" for letter in "abcdef"), "bank", "hot-key":
        distributions = ["uniform", "zipfian"] if workload != "hot-key" else ["uniform"]
        figures |= lab.compare(workload, {
            f"{place}, {distribution}": partial(
                lab.bench, workload, keys=keys, distribution=distribution,
                value_size=1000 if workload.startswith("ycsb") else 100, **options)
            for place, options in places.items() for distribution in distributions}, rounds=1)
    return figures


def measure_modes(lab: Lab) -> Figures:
    chains = {
        "backup 0, early": lab.chain(),
        "backup 0.1, early": lab.chain(backup_ratio=0.1),
        "backup 1, early": lab.chain(backup_ratio=1),
        "backup 0, strict": lab.chain(admission="strict"),
    }
    figures: Figures = {}
    for case, keys, value_size in (("100,000 x 100 bytes", lab.scaled(100_000), 100),
                                   ("2,000 x 16 KiB", lab.scaled(2000), "16k"),
                                   ("16 x 100 bytes", 16, 100)):
        figures |= lab.compare(case, {
            mode: partial(lab.bench, "multi-key", dir=chain.directory, keys=keys,
                          value_size=value_size, threads=8, depth=16)
            for mode, chain in chains.items()})
    return figures


def measure_persist(lab: Lab) -> Figures:
    return lab.compare_loads([WRITE_PIPELINED], {
        f"{interval} ms": lab.filled_chain(persist_interval_ms=interval)
        for interval in (1, 10, 100, 1000)})


def measure_shapes(lab: Lab) -> Figures:
    return lab.compare_loads([WRITE_ALONE, WRITE_PIPELINED, READ_PIPELINED], {
        "3 nodes": lab.filled_chain(),
        "5 nodes": lab.filled_chain(nodes=5),
        "2 workers": lab.filled_chain(workers=2),
        "1 KB values": lab.filled_chain(value_size=1000, keys=200_000)})


SECTIONS = [
    Section("workloads", measure_workloads, grid),
    Section("modes", measure_modes, grid, rate_chart("Four-key transactions")),
    Section("persist", measure_persist, grid),
    Section("shapes", measure_shapes, grid),
]
