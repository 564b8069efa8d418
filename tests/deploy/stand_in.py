#!/usr/bin/python3 -IS
"""What a machine of test_deployment lacks: systemd, sshd, sudo, and a package mirror.

This one program is linked under the name of each command that it stands in for. As `agent` it runs
on every machine, as root, and carries out what `ssh` and `sudo` send to its socket.
"""

import json
import os
import pwd
import select
import shlex
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

AGENTS = Path("/mnt/agents")
SERVICES = Path("/run/services")
PATIENCE_S = 120

# Debian's zookeeperd has an init script to this effect.
ZOOKEEPER_UNIT = """[Service]
User=zookeeper
ExecStart=/usr/bin/java -Xmx256m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 \
-cp /usr/share/java/zookeeper.jar:/usr/share/java/slf4j-simple.jar \
-Dorg.slf4j.simpleLogger.defaultLogLevel=error \
org.apache.zookeeper.server.quorum.QuorumPeerMain /etc/zookeeper/conf/zoo.cfg
"""
ZOOKEEPER_SET_UP = """
id zookeeper >/dev/null 2>&1 || adduser --quiet --system --group --no-create-home zookeeper
mkdir -p /etc/zookeeper/conf
install -d -o zookeeper /var/lib/zookeeper
ln -s /etc/zookeeper/conf/myid /var/lib/zookeeper/myid
"""


def start_as(user: str, words: list[str], directory: str, streams: list[int],
             variables: dict[str, str]) -> subprocess.Popen[bytes]:
    account = pwd.getpwnam(user)
    environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": account.pw_dir}
    return subprocess.Popen(
        words, stdin=streams[0], stdout=streams[1], stderr=streams[2], cwd=directory,
        env=environment | variables, user=account.pw_uid, group=account.pw_gid, extra_groups=[],
        start_new_session=True)


# --- ssh and sudo ---

def agent(_: list[str]) -> int:
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind("/run/agent")
    listener.listen()
    os.chmod("/run/agent", 0o666)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        with listener.accept()[0] as caller:
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                message, streams, _flags, _address = socket.recv_fds(caller, 65536, 3)
                user, words, directory = json.loads(message)
                caller.send(b"%d" % start_as(user, words, directory, streams, {}).wait())
                return 0


def ask_agent(host: str, user: str, words: list[str], directory: str) -> int:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as link:
        link.connect(str(AGENTS / host.split(".")[0] / "agent"))
        socket.send_fds(link, [json.dumps([user, words, directory]).encode()], [0, 1, 2])
        return int(link.recv(16))


def ssh(words: list[str]) -> int:
    while words[0].startswith("-"):
        words = words[2:] if words[0] == "-o" else words[1:]
    account = pwd.getpwuid(os.getuid())
    return ask_agent(words[0], account.pw_name, ["bash", "-c", " ".join(words[1:])], account.pw_dir)


def sudo(words: list[str]) -> int:
    return ask_agent(socket.gethostname(), "root", words[words[0] == "-n":], os.getcwd())


# --- systemctl: ExecStart as User, and readiness. No sandbox, and no restarts. ---

def read_unit(name: str) -> dict[str, str]:
    lines = Path(f"/lib/systemd/system/{name}.service").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))


def find_service(name: str) -> int | None:
    try:
        return os.pidfd_open(int((SERVICES / f"{name}.pid").read_text()))
    except (FileNotFoundError, ProcessLookupError):
        return None


def await_readiness(notices: socket.socket, process: subprocess.Popen[bytes]) -> None:
    ready = select.select([notices.fileno(), os.pidfd_open(process.pid)], [], [], PATIENCE_S)[0]
    if notices.fileno() not in ready or notices.recv(4096) != b"READY=1":
        sys.exit(f"{process.args!r} did not report that it is ready")


def start_service(name: str) -> None:
    if find_service(name) is not None:
        return
    unit = read_unit(name)
    if "StateDirectory" in unit:
        subprocess.run(["install", "-d", "-m", unit["StateDirectoryMode"], "-o", unit["User"],
                        "/var/lib/" + unit["StateDirectory"]], check=True)
    notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notices.bind(f"\0{os.getpid()}-{name}")
    log = os.open(SERVICES / f"{name}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    process = start_as(unit["User"], shlex.split(unit["ExecStart"].replace("$ARGS", "")),
                       unit.get("WorkingDirectory", "/"), [subprocess.DEVNULL, log, log],
                       {"NOTIFY_SOCKET": f"@{os.getpid()}-{name}"})
    (SERVICES / f"{name}.pid").write_text(str(process.pid))
    if unit.get("Type") == "notify":
        await_readiness(notices, process)


def signal_service(name: str, number: int) -> None:
    if (process := find_service(name)) is not None:
        try:
            signal.pidfd_send_signal(process, number)
        except ProcessLookupError:
            pass


def stop_service(name: str) -> None:
    signal_service(name, signal.SIGTERM)
    signal_service(name, signal.SIGCONT)
    deadline = time.monotonic() + PATIENCE_S
    while (process := find_service(name)) is not None:
        os.close(process)
        if time.monotonic() > deadline:
            sys.exit(f"{name} did not stop")
        time.sleep(0.01)
    (SERVICES / f"{name}.pid").unlink(missing_ok=True)


def systemctl(words: list[str]) -> int:
    action = " ".join([words[0]] + [word for word in words if word.startswith("-")])
    SERVICES.mkdir(exist_ok=True)
    for name in (word.removesuffix(".service") for word in words[1:] if word[0] != "-"):
        if action.startswith("kill --signal="):
            signal_service(name, signal.Signals["SIG" + action.split("=")[1]])
        elif action not in ("start", "stop", "restart", "enable --now"):
            sys.exit(f"the stand-in for systemctl cannot {action}")
        if action in ("stop", "restart"):
            stop_service(name)
        if action in ("start", "restart", "enable --now"):
            start_service(name)
    return 0


# --- apt-get install: files go to dpkg, and what else is used is on this machine already ---

def apt_get(words: list[str]) -> int:
    if "zookeeperd" in words:
        subprocess.run(["sh", "-ec", ZOOKEEPER_SET_UP], check=True)
        Path("/lib/systemd/system/zookeeper.service").write_text(ZOOKEEPER_UNIT)
    files = [word for word in words if word.endswith(".deb")]
    return subprocess.run(["dpkg", "--force-unsafe-io", "--install", *files]).returncode


COMMANDS: dict[str, Callable[[list[str]], int]] = {
    "agent": agent, "ssh": ssh, "sudo": sudo, "systemctl": systemctl, "apt-get": apt_get}

if __name__ == "__main__":
    sys.exit(COMMANDS[Path(sys.argv[0]).name](sys.argv[1:]))
