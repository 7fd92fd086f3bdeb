"""Each container is killed, recreated and disconnected, and every time the files go on."""

import random

import pytest

from support.checkout import run
from support.compose import SERVICES

pytestmark = pytest.mark.compose

FILE_BYTES = 400_000
_SIZES = "cat /received/A/.apnc-* | wc -c; cat /received/B/.apnc-* | wc -c"


def kill(stack, service):
    stack("kill", service)
    run("docker", "start", stack.container(service))


def recreate(stack, service):
    stack.up("--force-recreate", "--no-deps", service)


def disconnect(stack, service):
    """Until the channel has given up on a station. A stand-in keeps the old address meanwhile."""
    container, losses = stack.container(service), stack.logs("channel").count("is silence")
    before = _addresses(stack, service)
    for network in before:
        run("docker", "network", "disconnect", network, container)
    stack.until(lambda: stack.logs("channel").count("is silence") > losses)
    image, squatters = stack.inspect(service)["Image"], []
    try:
        for network in before:
            idle = ("--detach", f"--network={network}", "--entrypoint=sleep", image, "600")
            squatters.append(run("docker", "run", *idle).strip())
            run("docker", "network", "connect", f"--alias={service}", network, container)
    finally:
        run("docker", "rm", "--force", *squatters)
    if service == "channel":
        assert not before.items() & _addresses(stack, service).items()


def _addresses(stack, service):
    networks = stack.inspect(service)["NetworkSettings"]["Networks"]
    return {name: each["IPAddress"] for name, each in networks.items() if "_air" in name}


def test_the_files_arrive_though_each_container_is_killed_recreated_and_cut_off(start, tmp_path):
    files = {node: tmp_path / f"from-{node}" for node in "AB"}
    for node, path in files.items():
        path.write_bytes(random.Random(node).randbytes(FILE_BYTES))
    # At about 2 kB/s the files outlast the faults.
    stack = start(
        SEND_A=files["A"],
        SEND_B=files["B"],
        RUN_AS="4321:8765",
        APNC_SYMBOL_RATE_HZ="100k",
        APNC_PROFILE="default",
    )

    def held():
        """The sizes of the two partial files, which are gone once the files are whole."""
        return [int(size) for size in stack.execute("node-a", "sh", "-c", _SIZES).split()]

    def until_both_grow():
        before = held()
        stack.until(lambda: all(now > then for now, then in zip(held(), before, strict=True)))

    until_both_grow()
    for fault in (kill, recreate, disconnect):
        for service in SERVICES:
            before = held()
            fault(stack, service)
            until_both_grow()
            assert all(now > then for now, then in zip(held(), before, strict=True))
            assert stack.inspect(service)["HostConfig"]["ReadonlyRootfs"]
    assert stack.execute("relay", "id", "-u").strip() == "4321"

    stack.environment["APNC_SYMBOL_RATE_HZ"] = "1M"
    stack.up("--force-recreate")
    for sender, receiver in ("AB", "BA"):
        service, path = f"node-{receiver.lower()}", f"/received/{receiver}/from-{sender}"
        stack.until_logged(service, f"received {path}")
        assert "resuming" in stack.logs(service)
        assert stack.read(service, path) == files[sender].read_bytes()


def test_a_container_without_the_keys_is_refused(start):
    stack = start()
    stack.until_logged("channel", "listening at")
    stranger = "apnc relay --radio emu://channel:5555 2>&1; echo status $?"
    output = stack.execute("relay", "sh", "-c", stranger)
    assert "admits only holders of its key" in output
    assert "status 2" in output
