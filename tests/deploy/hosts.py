"""Several hosts on one Linux machine. Each has a network namespace and a folder that the others cannot see."""

import ctypes
import os
import secrets
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest

_CLONE_NEWNET = 0x40000000
# `ip netns exec` gives its command a mount namespace, so nothing else sees these mounts.
_MOUNTING = 'mount --bind "$1/hosts" /etc/hosts && mount --bind "$1" "$2" && cd "$2" && shift 2 && exec "$@"'


class Host:
    def __init__(self, name, namespace, address, folder):
        self.name = name
        self.namespace = namespace
        self.address = address
        self.disk = folder / name
        # Where the host's processes find their disk. It hides the disks of the other hosts.
        self.mount = folder
        self._started = []

    def command(self, *words):
        inside = ["sh", "-c", _MOUNTING, "sh", self.disk, self.mount, *words]
        return ["ip", "netns", "exec", self.namespace, *map(str, inside)]

    def start(self, *words, env):
        log = self.disk / f"process-{len(self._started)}.log"
        self._started.append(Process(self.command(*words), env, log))
        return self._started[-1]

    def kill(self):
        """Kills all that was started here, with its children."""
        for process in self._started:
            process.kill()

    @property
    def is_busy(self):
        return any(process.is_alive for process in self._started)

    @contextmanager
    def thread(self):
        """An executor with one thread, whose sockets and further threads belong to this host."""
        with ThreadPoolExecutor(1) as thread:
            thread.submit(self._enter).result()
            yield thread

    def _enter(self):
        with open(f"/var/run/netns/{self.namespace}") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), f"cannot enter the namespace {self.namespace}")


class Process:
    """A command in a process group of its own."""

    def __init__(self, command, env, log):
        self.log = log
        with log.open("w") as file:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=env, process_group=0
            )

    @property
    def is_alive(self):
        return self._process.poll() is None

    @property
    def tail(self):
        return f"{self.log}:\n{self.log.read_text()[-3000:]}"

    def wait(self):
        return self._process.wait(1800)

    def wait_for(self, text):
        deadline = time.monotonic() + 300
        while text not in self.log.read_text():
            assert self.is_alive and time.monotonic() < deadline, self.tail
            time.sleep(0.1)

    def kill(self):
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


@contextmanager
def network(folder, names):
    """Hosts by name, on one bridge. No link leads to this machine's own network, and no route leads off the bridge."""
    prefix = f"lakechase-{secrets.token_hex(4)}"
    # These addresses are reserved for examples.
    hosts = [Host(name, f"{prefix}-{name}", f"192.0.2.{i}", folder) for i, name in enumerate(names, 1)]
    for host in hosts:
        host.disk.mkdir()
        # Java looks up the machine's name, and the names of addresses.
        lines = ["127.0.0.1 localhost", *(f"{each.address} {each.name}" for each in hosts)]
        (host.disk / "hosts").write_text("\n".join([*lines, f"{host.address} {socket.gethostname()}\n"]))
    with ExitStack() as stack:
        try:
            _connect(hosts, f"{prefix}-switch", stack)
        except (FileNotFoundError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", None) or str(error)
            pytest.skip(f"cannot make network namespaces, which takes Linux, iproute2 and root: {cause.strip()}")
        for host in hosts:
            stack.callback(host.kill)
        yield {host.name: host for host in hosts}


def _connect(hosts, switch, stack):
    for namespace in [switch, *(host.namespace for host in hosts)]:
        _run("ip", "netns", "add", namespace)
        stack.callback(_run, "ip", "netns", "delete", namespace)
    _ip(switch, "link add name hub up type bridge")
    for host in hosts:
        _ip(switch, f"link add name to-{host.name} up master hub type veth peer name eth0 netns {host.namespace}")
        _ip(host.namespace, f"address add {host.address}/24 dev eth0")
        _ip(host.namespace, "link set eth0 up")
        _ip(host.namespace, "link set lo up")
        _run(*host.command("true"))


def _ip(namespace, command):
    _run("ip", "-n", namespace, *command.split())


def _run(*command):
    subprocess.run(command, check=True, capture_output=True, text=True)
