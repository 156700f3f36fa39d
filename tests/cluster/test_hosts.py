"""A run across three hosts: network namespaces that are wired to each other and to nothing else."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import support
from loopback import LONG, REAL
from support import assert_same_cube, chunks_done, need, wait_for

pytestmark = [pytest.mark.usefixtures("loopback_slurm"), pytest.mark.slow]

INTERFACES = {"driver": "ib0", "a": "eth7", "b": "hsn0"}
NAME = f"jstl{os.getpid()}"


def ip(host, command):
    subprocess.run(["ip", "-n", f"{NAME}{host}", *command.split()], check=True)


@pytest.fixture
def hosts():
    made = (
        shutil.which("ip")
        and not subprocess.run(["ip", "netns", "add", f"{NAME}driver"]).returncode
    )
    need(made, "only root can make network namespaces, with iproute2")
    try:
        ip("driver", "link add ib0 type bridge")
        for number, (host, interface) in enumerate(INTERFACES.items(), 1):
            if host != "driver":
                subprocess.run(["ip", "netns", "add", f"{NAME}{host}"], check=True)
                ip("driver", f"link add to-{host} type veth peer {interface} netns {NAME}{host}")
                ip("driver", f"link set to-{host} master ib0 up")
            ip(host, f"address add 10.77.0.{number}/24 dev {interface}")
            ip(host, f"link set {interface} up")
            ip(host, "link set lo up")
        yield
    finally:
        for host in INTERFACES:
            subprocess.run(["ip", "netns", "delete", f"{NAME}{host}"])


def script(name, text):
    Path(name).write_text(f"#!/bin/bash\n{text}\n")
    Path(name).chmod(0o755)
    return str(Path(name).absolute())


def logs():
    return "".join(log.read_text() for log in Path("quick.zarr.logs").glob("worker-*.log"))


def test_the_cube_is_the_same_though_a_hosts_link_is_cut(hosts, hold, unbroken):
    for program, real in REAL.items():  # SLURM itself stays on this machine's loopback
        script(f"bin/{program}", f'exec nsenter --net=/proc/{os.getpid()}/ns/net {real} "$@"')
    python = script(
        "python",
        f'host=b; mkdir on-a && host=a; exec ip netns exec {NAME}$host {sys.executable} "$@"',
    )
    # Each worker must find its own interface, since no one name fits both hosts.
    profile = support.profile(
        python=python, scheduler_interface="ib0", jobs=2, cores=1, memory="1G"
    )
    command = [sys.executable, "-m", "jstl", "run", *LONG, "--cluster", profile]
    with subprocess.Popen(
        ["ip", "netns", "exec", f"{NAME}driver", *command], stderr=subprocess.PIPE, text=True
    ) as driver:
        try:
            wait_for(lambda: chunks_done("quick.zarr") and logs().count("Registered to") == 2)
            assert chunks_done("quick.zarr") < 12  # of 12
            ip("driver", "link set to-a down")
            hold.unlink()
            _, said = driver.communicate(timeout=240)
        finally:
            driver.terminate()
    assert driver.returncode == 0, said
    assert "tls://10.77.0.2:" in logs()
    assert "tls://10.77.0.3:" in logs()
    assert_same_cube("quick.zarr", unbroken)
