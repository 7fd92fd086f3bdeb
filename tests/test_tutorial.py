"""The code and the commands of the tutorial and the README, run as they are printed."""

import csv
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from support.checkout import CHECKOUT
from support.dashboard import Page
from support.processes import Processes

TUTORIAL = (CHECKOUT / "docs/tutorial.md").read_text()


def blocks(language, text=TUTORIAL):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(name, text=TUTORIAL):
    """The arguments of each `apnc NAME` line."""
    lines = [shlex.split(line, comments=True) for line in "".join(blocks("sh", text)).splitlines()]
    return [words[1:] for words in lines if words[:2] == ["apnc", name]]


@pytest.fixture
def lesson(tmp_path):
    for block in blocks("python"):
        with (tmp_path / block.split()[1]).open("a") as file:
            file.write(block)
    return tmp_path


@pytest.fixture
def start(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


def finish(process):
    assert process.wait() == 0, process.stderr
    return process.stdout


def test_the_collision_prints_and_draws_what_the_page_shows(lesson):
    printed = subprocess.check_output([sys.executable, "collision.py"], cwd=lesson, text=True)
    assert printed == "".join(blocks("text"))
    drawn = {path.name for path in lesson.glob("*.png")}
    swept = {words[-1].replace(".csv", ".png") for words in commands("sweep")}
    assert drawn | swept == set(re.findall(r"figures/tutorial/(\S+png)", TUTORIAL))


@pytest.mark.slow
def test_the_sweeps_show_what_the_page_says(lesson, start):
    lost = {}
    for words in commands("sweep"):
        finish(start(*words))
        for row in csv.DictReader((lesson / words[-1]).read_text().splitlines()):
            if float(row["esn0_db"]) == (0.5 if row.get("solution") else -0.5):
                curve = row.get("solution") or row["equaliser"]
                lost[curve] = float(row["per_low"]), float(row["per_high"])
    assert max(lost["ours"]) < min(lost["IV"]) < max(lost["IV"]) < min(lost["I"])
    assert min(lost["mine:TwoStates"]) < max(lost["trellis"])


@pytest.mark.slow
def test_the_live_network_follows_the_controls(lesson, start):
    swap, watch = commands("demo")
    finish(start(*swap))
    assert (lesson / "received/A/mine.py").read_text() == (lesson / "mine.py").read_text()

    demo = start(*(word.replace(":8080", ":0") for word in watch))
    page = Page.of(demo)
    demo.until(page.is_healthy)
    clear, noisy = commands("control")
    finish(start(*clear, page.address))
    demo.until(lambda: "QAM" in page.post({}).text)
    finish(start(*noisy, page.address))
    demo.until(lambda: "QAM" not in page.post({}).text)


@pytest.mark.slow
@pytest.mark.ci
def test_the_readmes_commands_work(tmp_path, start):
    readme = (CHECKOUT / "README.md").read_text()
    for name in ("README.md", "Makefile"):
        shutil.copy(CHECKOUT / name, tmp_path)
    (tmp_path / "tests").symlink_to(CHECKOUT / "tests")
    [demo], [decode] = commands("demo", readme), commands("decode", readme)
    finish(start(*demo))
    assert (tmp_path / "received/B/README.md").read_text() == readme
    assert finish(start(*decode)).count(" good ") == 40
