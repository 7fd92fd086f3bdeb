"""IP between the node containers, with docker-compose.tun.yml."""

import json
import re
import statistics
import subprocess

import pytest

from support.checkout import run
from support.image import succeeds

pytestmark = pytest.mark.compose

A, B = "10.73.0.1", "10.73.0.2"
CAPACITY_BPS = 8 * 45 / 2.304e-3  # a segment in every frame, with the default settings


class Hosts:
    """Runs a tool in a node's network namespace, from a container beside it, as the docs do."""

    def __init__(self, stack, image):
        self.stack, self._image = stack, image

    def command(self, service, tool, *arguments):
        network = f"--network=container:{self.stack.container(service)}"
        program = ["--user=0", "--entrypoint=timeout", self._image, "280", tool]
        return ["docker", "run", "--rm", network, *program, *map(str, arguments)]

    def reaches(self, service, address, seconds=60, *flags):
        return succeeds(*self.command(service, "ping", "-c1", f"-w{seconds}", *flags, address))

    def ping_ms(self, count, interval_s):
        output = run(*self.command("node-a", "ping", f"-c{count}", f"-i{interval_s}", "-W30", B))
        return [float(ms) for ms in re.findall(r"time=(\S+) ms", output)]

    def iperf3(self, *flags, meanwhile=lambda: None):
        """The report of a TCP run from A to B, and what `meanwhile` returned."""
        serve = self.command("node-b", "iperf3", "--server", "--one-off", "--forceflush")
        server = run(*serve[:2], "--detach", *serve[2:]).strip()
        try:
            self.stack.until(lambda: "listening" in run("docker", "logs", server), running=())
            client = self.command("node-a", "iperf3", "--client", B, "--json", *flags)
            with subprocess.Popen(client, stdout=subprocess.PIPE) as process:
                result = meanwhile()
                return json.load(process.stdout), result
        finally:
            succeeds("docker", "kill", server)


@pytest.fixture
def hosts(start, image):
    look = ("sh", image, "-c", "command -v ping && command -v iperf3")
    if not succeeds("docker", "run", "--rm", "--network=none", "--entrypoint", *look):
        pytest.skip("name a BASE_IMAGE that has ping and iperf3")
    stack = start("docker-compose.tun.yml", APNC_PROFILE="default")
    stack.until_healthy()
    hosts = Hosts(stack, image)
    assert hosts.reaches("node-a", B), stack.logs()
    return hosts


def test_ip_goes_through_the_relay_and_no_other_way(hosts):
    stack = hosts.stack
    for service in ("node-a", "node-b"):
        # Every thread has given up root and its capabilities.
        status = stack.execute(service, "sh", "-c", "cat /proc/1/task/*/status")
        assert set(re.findall(r"^Uid:\s+(.*)", status, re.M)) == {"\t".join(4 * ["10001"])}
        assert set(re.findall(r"^Cap(?:Prm|Eff|Amb):\s+(.*)", status, re.M)) == {16 * "0"}
    assert hosts.reaches("node-b", A, 60, "-s4000")
    report, _ = hosts.iperf3("--time=5")
    assert report["end"]["sum_received"]["bytes"] > 0, report

    for network in stack.inspect("node-b")["NetworkSettings"]["Networks"].values():
        assert not hosts.reaches("node-a", network["IPAddress"], 2)
    stack("stop", "relay")
    assert not hosts.reaches("node-a", B, 5)
    report, _ = hosts.iperf3("--time=1", "--connect-timeout=5000")
    assert "unable to connect" in report["error"]

    stack("start", "relay")
    assert hosts.reaches("node-a", B)
    stack("restart", "node-b")
    assert hosts.reaches("node-a", B)
    assert "Traceback" not in stack.logs()


def test_figures(hosts):
    """Prints the figures of docs/guides/traffic.md. Checks the aim if the network kept its pace."""
    before = len(hosts.stack.logs("node-a"))
    idle = hosts.ping_ms(50, 0.2)
    report, busy = hosts.iperf3("--time=30", meanwhile=lambda: hosts.ping_ms(50, 0.5))
    lines = hosts.stack.logs("node-a")[before:]
    pace = statistics.mean(map(float, re.findall(r"(\S+) x real time", lines)))
    rate = report["end"]["sum_received"]["bits_per_second"]

    print(f"\nthe network ran at {pace:.2f} x real time")
    for name, times in (("idle", idle), ("beside TCP", busy)):
        spread = f"median {statistics.median(times):.0f} ms, {min(times):.0f} to {max(times):.0f}"
        print(f"ping, {name}: {len(times)} of 50 answered, {spread}")
    congestion = report["end"]["sender_tcp_congestion"]
    print(f"TCP ({congestion}): {rate / 1e3:.1f} kbit/s, {rate / CAPACITY_BPS:.1%} of capacity")
    assert rate > 0
    if pace > 0.98:
        assert len(idle) == len(busy) == 50
        assert rate / CAPACITY_BPS > 0.8
