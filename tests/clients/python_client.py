"""Drives redis-py for tests/cluster/test_stock_clients.c, which describes the arguments."""

import os
import sys

import redis
from redis.sentinel import Sentinel

HOST = "127.0.0.1"
WRITES_AROUND_FAILOVER = 100


def check(found, expected):
    if found != expected:
        sys.exit(f"expected {expected!r}, and found {found!r}")


def use_directly(port, password):
    client = redis.Redis(port=port, password=password, client_name="tester")
    binary = bytes(range(256))
    check(client.set(binary, binary, ex=1000), True)
    check(client.get(binary), binary)
    check(client.get("missing"), None)
    check(client.pipeline().set("python", 1).incr("python").execute(), [True, 2])
    check(list(client.scan_iter("python")), [b"python"])
    check(client.wait(2, 0), 2)

    info = client.info()
    check((info["role"], info["loading"], info["connected_slaves"]), ("master", 0, 2))
    check(info["db0"]["keys"], client.dbsize())
    check(client.client_info()["name"], "tester")
    check(client.config_get("appendonly"), {"appendonly": "yes"})
    check(client.command()["mset"]["step_count"], 2)
    check(len(client.time()), 2)


def write_through_failover(ports, password, stop_path):
    sentinel = Sentinel([(HOST, port) for port in ports], sentinel_kwargs={"password": password})
    master = sentinel.master_for("default", password=password)
    acknowledged = []
    left = WRITES_AROUND_FAILOVER
    while left:
        key = f"python:{len(acknowledged)}"
        try:
            master.set(key, key)
        except (redis.ConnectionError, redis.ResponseError) as error:
            print(f"retrying after: {error}")
            continue
        acknowledged.append(key)
        if len(acknowledged) == WRITES_AROUND_FAILOVER:
            print("writing", flush=True)
        left -= os.path.exists(stop_path)

    expected = [key.encode() for key in acknowledged]
    check(master.mget(acknowledged), expected)
    check(sentinel.slave_for("default", password=password).mget(acknowledged), expected)
    check(sentinel.discover_master("default"), (HOST, ports[1]))
    print(f"kept all {len(acknowledged)}")


def main():
    ports = [int(sys.argv[2]) + number for number in (1, 2, 3)]
    password = sys.argv[3] or None
    if sys.argv[1] == "direct":
        use_directly(ports[0], password)
    else:
        write_through_failover(ports, password, sys.argv[4])


main()
