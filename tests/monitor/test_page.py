"""The page, in headless Chromium, on the real processes."""

import re

import pytest
from selenium.webdriver import Keys

from support.browser import complaints, open_chromium, set_viewport
from support.dashboard import Page
from support.processes import Processes, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.ci]

NAME = "<img src=x onerror=alert(1)>&amp;.bin"


def test_it_shows_live_data_and_the_error_rate_follows_the_noise_control(tmp_path):
    (tmp_path / NAME).write_bytes(bytes(20_000_000))
    with open_chromium() as browser, Processes(tmp_path) as start:
        demo = start(
            "demo",
            "--dashboard",
            "127.0.0.1:0",
            "--realtime",
            "--seed",
            1,
            "--send-a",
            NAME,
            "--forever",
        )
        address = Page.of(demo).address
        set_viewport(browser, 1366, 900)
        browser.get(f"http://{address}/")

        def find(selector):
            return browser.find_elements("css selector", selector)

        def text(selector):
            return browser.execute_script(
                f"return document.querySelector('{selector}').textContent"
            )

        def figure(name):
            number = re.match(r"[\d.]+", text(f"#{name}-now"))
            return float(number[0] if number else "nan")

        demo.until(lambda: len(find("[data-health=good]")) == 4)
        demo.until(lambda: len(find("#constellation .point")) > 300)
        demo.until(lambda: len(find("#peaks .scatterlayer .js-line")) == 2)
        demo.until(lambda: figure("per") == 0 and figure("goodput") > 100)
        demo.until(lambda: abs(figure("tau") - 0.35) < 0.05 and abs(figure("esn0") - 10) < 1)
        demo.until(lambda: NAME in text("#transfers"))
        assert not find("img")

        # To -2.25 dB, where the nodes still hear the relay.
        (noise,) = find("[name=esn0_db]")
        noise.send_keys(Keys.HOME, Keys.ARROW_RIGHT * 15)
        demo.until(lambda: Page(address).state()["controls"]["esn0_db"] == -2.25)
        demo.until(lambda: figure("per") > 50)
        noise.send_keys(Keys.END)
        demo.until(lambda: figure("per") == 0 and figure("esn0") > 18)

        find("button[value=baud]")[0].click()
        demo.until(lambda: find("[value=I]:checked") and figure("per") > 50)
        find("button[value=ours]")[0].click()
        demo.until(lambda: find("[value=ours]:checked") and figure("per") < 5)

        find("option[value=ETU]")[0].click()
        find("[name=tones_hz]")[0].send_keys("loud", Keys.ENTER)
        demo.until(lambda: "like 150k" in text("#air .refusal"))
        [refused] = complaints(browser)
        assert "400" in refused["message"]
        find("[name=tones_hz]")[0].send_keys(Keys.BACKSPACE * 4, "150k", Keys.ENTER)
        air = {"multipath": "ETU", "tones_hz": "150000"}
        demo.until(lambda: Page(address).state()["controls"].items() >= air.items())
        demo.until(lambda: "150.0 kHz" in text("#tones") and figure("found") == 100)
        browser.execute_script("document.getElementById('responses').scrollIntoView()")
        demo.until(lambda: len(find("#responses .scatter")) == 4)
        find("button[value=clean]")[0].click()
        demo.until(lambda: find("option[value=none]:checked") and figure("per") == 0)

        set_viewport(browser, 360, 740)
        demo.until(
            lambda: browser.execute_script("return document.documentElement.scrollWidth") <= 360
        )
        assert not complaints(browser)

        demo.popen.terminate()
        demo.wait()
        wait_until(lambda: find("#offline:not([hidden])"))
