"""What a chain asks of its RDMA adapters, counted on Soft-RoCE in deploy/rdma-guest."""

import json
import re

from lab import ROOT, Failure, Figures, Lab, run
from section import Section, table

# The guest is emulated and slow, and nothing can reach into it. Nodes log counters as they stop.
GUEST_SCRIPT = """
set -e
program=$1
catena() { "$program" "$@" --dir /tmp/chain; }
catena up --zookeeper "$CATENA_OUTER_HOST:$2" --set "chain_host=$CATENA_RDMA_HOST" \
    --set transport=rdma --set queue_size=192m --set failure_timeout_ms=8s \
    --set disk_timeout_ms=60s --set reply_timeout_ms=60s --set zookeeper_timeout_ms=30s \
    --set allow_unauthenticated=yes --timeout-ms 200s >&2
catena bench write --keys 100 --threads 2 --depth 64 --duration-ms 5s --keep --json
catena status --json
catena down >&2
grep -H rdma-sent /tmp/chain/logs/n?.log
"""


def measure(lab: Lab) -> Figures:
    # Java would crawl in the guest, so ZooKeeper runs here, borrowed from a local cluster.
    zookeeper_port = lab.chain(nodes=1, may_change=True, queue_size="192m").first_port
    output = run(ROOT / "deploy/rdma-guest", "--timeout", 280, "--forward", zookeeper_port, "sh",
                 "-c", GUEST_SCRIPT, "guest", lab.build / "bin/catena", zookeeper_port)
    report, status = (json.loads(line) for line in output.splitlines() if line.startswith("{"))
    figures: Figures = {}
    for member in status["members"]:
        line = re.search(rf"/{member['name']}\.log:.*", output)
        if member["transport"] != "rdma" or not line:
            raise Failure(f"{member['name']} did not use RDMA")
        counters = {name: float(count) for name, count in re.findall(r"(\w+)=(\d+)", line[0])}
        figures[member["role"]] = {"commits": report["operations"], **counters}
    return figures


def tabulate(figures: Figures) -> str:
    heading = ["sender", "batches", "commits per batch", "work requests per batch",
               "log bytes per batch", "copies of each log byte"]
    return table(heading, ([
        role, f"{sent['batches']:,.0f}", f"{sent['commits'] / sent['batches']:.1f}",
        f"{sent['work_requests'] / sent['batches']:.2f}",
        f"{sent['log_bytes'] / sent['batches']:,.0f}",
        f"{sent['log_bytes_copied'] / sent['log_bytes']:.3f}" if sent["log_bytes"] else "",
    ] for role, sent in figures.items()))


SECTIONS = [Section("rdma", measure, tabulate)]
