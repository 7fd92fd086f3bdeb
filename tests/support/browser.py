"""Headless Chromium, which can reach nothing but loopback."""

import os
import shutil

import pytest
from selenium import webdriver


def open_chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("needs Debian's packages chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless=new",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(flag)
    if os.geteuid() == 0:  # Chromium's sandbox refuses to run as root
        options.add_argument("--no-sandbox")
    options.page_load_strategy = "none"  # the tests wait for what they need, with more patience
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # With the driver named, Selenium looks for none on the network.
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def set_viewport(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def complaints(browser):
    """The console's warnings and errors since the last call."""
    return [line for line in browser.get_log("browser") if line["level"] in ("WARNING", "SEVERE")]
