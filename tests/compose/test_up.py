import json
import random
import re
import statistics

import pytest

from apnc.nodes.secret import make_secret
from support.checkout import run
from support.compose import SERVICES, Stack
from support.dashboard import Page
from support.image import OFFICIAL_BASE

pytestmark = pytest.mark.compose


def test_the_base_is_the_official_image_unless_another_is_named(project):
    assert f"ARG BASE_IMAGE={OFFICIAL_BASE}\n" in (project / "Dockerfile").read_text()
    assert f"BASE_IMAGE: {OFFICIAL_BASE}\n" in Stack(project, "unused")("config")


@pytest.mark.ci
def test_with_nothing_given_it_carries_two_files_and_then_traffic(start, project):
    stack = start()
    stack.until_healthy()
    stack.until_logged("node-a", "received traffic-B1")
    stack.until_logged("node-b", "received traffic-A1")

    assert stack.read("node-b", "/received/B/README.md") == (project / "README.md").read_bytes()
    assert stack.read("node-a", "/received/A/Dockerfile") == (project / "Dockerfile").read_bytes()
    assert stack.execute("node-a", "ls", "/received/A").split() == ["Dockerfile"]
    stack.until_logged("relay", "of them XORs")
    assert re.search(r"auto +on", stack.execute("channel", "apnc", "control"))
    assert "Traceback" not in stack.logs()


def test_a_users_files_reach_a_folder_of_theirs_under_their_settings(start, project, tmp_path):
    from_a, from_b = tmp_path / "holiday photo.jpg", project / "notes.bin"
    from_a.write_bytes(random.Random(1).randbytes(60_000))
    from_b.write_bytes(random.Random(2).randbytes(25_000))
    received = tmp_path / "received"
    received.mkdir()
    received.chmod(0o777)
    stack = start(
        SEND_A=from_a, SEND_B="./notes.bin", RECEIVED=received, RUN_AS="4321:8765", APNC_ESN0_DB=5
    )
    try:
        at_b, at_a = received / "B" / from_a.name, received / "A" / from_b.name
        stack.until(lambda: at_a.exists() and at_b.exists())
        assert at_b.read_bytes() == from_a.read_bytes()
        assert at_a.read_bytes() == from_b.read_bytes()

        levels = stack.until(lambda: re.findall(r"at Es/N0 (\S+) dB", stack.logs()))
        assert statistics.median(map(float, levels)) == pytest.approx(5, abs=2)
    finally:  # or a test run that is not root's could never remove them
        stack.execute("node-a", "chmod", "-R", "a+rwX", "/received/A", "/received/B")


def test_a_secret_reaches_the_nodes_alone(start, project, tmp_path):
    make_secret(secret := tmp_path / "secret")
    secret.chmod(0o644)
    stack = start(SECRET=secret)
    stack.until_logged("node-b", "received traffic-A1")
    assert stack.read("node-b", "/received/B/README.md") == (project / "README.md").read_bytes()
    for service in SERVICES:
        has_it = "--secret" in stack.execute(service, "cat", "/proc/1/cmdline")
        assert has_it == service.startswith("node")


def test_the_dashboard_shows_the_network_and_controls_it(start):
    stack = start()
    stack.until_healthy()
    port = stack.inspect("channel")["NetworkSettings"]["Ports"]["8080/tcp"][0]["HostPort"]
    page = Page(f"127.0.0.1:{port}")
    stack.until(lambda: page.is_healthy() and page.state()["scope"])
    assert page.request("GET", "/plotly.min.js").status == 200
    assert page.request("GET", "/main.js").status == 200

    said = stack.execute("channel", "apnc", "control", "--esn0", "4", "--receiver", "IV")
    assert re.search(r"receiver +IV", said)
    stack.until(lambda: page.latest("esn0_a") == pytest.approx(4, abs=1.5))
    for service in ("channel", "relay"):
        assert stack.execute(service, "diff", "-r", "/opt/kernels", "/tmp/kernels") == ""


def test_the_containers_are_confined_and_stop_by_themselves(start):
    stack = start()
    stack.until_healthy()
    networks = {"relay": ["air"], "node-a": ["air-a"], "node-b": ["air-b"]}
    for (name,) in networks.values():
        assert json.loads(run("docker", "network", "inspect", f"{stack.name}_{name}"))[0][
            "Internal"
        ]
    networks["channel"] = ["air", "air-a", "air-b", "page"]
    for service in SERVICES:
        container = stack.inspect(service)
        joined = container["NetworkSettings"]["Networks"]
        assert set(joined) == {f"{stack.name}_{name}" for name in networks[service]}
        published = container["HostConfig"]["PortBindings"] or {}
        hosts = {port: [each["HostIp"] for each in published[port]] for port in published}
        assert hosts == ({"8080/tcp": ["127.0.0.1"]} if service == "channel" else {})
        assert container["HostConfig"]["ReadonlyRootfs"]
        assert stack.execute(service, "id", "-u").strip() != "0"
        # Nothing has been compiled since the image was built.
        assert stack.execute(service, "diff", "-r", "/opt/kernels", "/tmp/kernels") == ""

    stack("stop")
    for service in SERVICES:
        assert stack.inspect(service)["State"]["ExitCode"] == 0  # the engine's kill gives 137
    assert "still busy" not in stack.logs()


def test_health_fails_while_no_samples_flow_and_then_recovers(start):
    stack = start()
    stack.until_healthy()
    # Not `pause`, which stops the health check too, and is called unhealthy whatever that says.
    run("docker", "kill", "--signal=STOP", stack.container("channel"))
    try:
        stack.until(lambda: all(stack.health(service) == "unhealthy" for service in SERVICES))
    finally:
        run("docker", "kill", "--signal=CONT", stack.container("channel"))
    stack.until_healthy()


def test_a_bad_setting_ends_each_service_with_its_name(start):
    stack = start(APNC_ESN0_DB="loud")
    for service in SERVICES:
        assert run("docker", "wait", stack.container(service)).strip() == "2"
        assert "esn0_db = 'loud'" in stack.logs(service)


def test_the_image_works_on_another_cpu_for_a_user_with_no_home(image):
    output = run(
        *("docker", "run", "--rm", "--network=none", "--read-only", "--tmpfs=/tmp:mode=1777"),
        *("--user=4321:8765", "--env=HOME=/nonexistent", "--env=NUMBA_CPU_NAME=generic"),
        *(image, "demo", "--json"),
    )
    assert json.loads(output)["ok"]
