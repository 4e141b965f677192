"""The live page in headless Chromium. Set FRSIR_SCREENSHOTS to a folder to keep pictures of it."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from abm import FrSIRModel
from frsir import Scenario

pytestmark = pytest.mark.browser

PATIENCE = 240_000  # milliseconds


@pytest.fixture
def page(tmp_path, request):
    from playwright.sync_api import sync_playwright

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "experiments", "app", "--population", "2000"]
    command += getattr(request, "param", "chronic").split()
    command += ["--seed", "1", "--port", str(port), "--no-open", "--json"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as server,
        sync_playwright() as driver,
    ):
        try:
            address = json.loads(server.stdout.readline())["url"]
            assert address == f"http://127.0.0.1:{port}"
            path = os.environ.get("CHROMIUM") or shutil.which("chromium")
            browser = driver.chromium.launch(executable_path=path)
            page = browser.new_page(viewport={"width": 1450, "height": 850})
            page.set_default_timeout(PATIENCE)
            page.route(lambda url: not url.startswith(address), lambda route: route.abort())
            page.goto(address)
            yield page
            browser.close()
        finally:
            server.terminate()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def screenshot(page, name):
    if folder := os.environ.get("FRSIR_SCREENSHOTS"):
        page.wait_for_timeout(1500)
        page.screenshot(path=Path(folder, f"{name}.png"))


def reset_with_seed(page, text):
    field = page.get_by_label("seed")
    field.fill(text)
    field.press("Enter")
    page.get_by_role("button", name="Reset").click()


def test_the_page_runs_the_model(page):
    page.get_by_text("t = 0: S = 1990, I = 10, R = 0 (seed 1)").wait_for()
    page.locator("img.widget-image").wait_for()
    screenshot(page, "start")

    reset_with_seed(page, " 42 ")
    page.get_by_text("(seed 42)").wait_for()
    page.get_by_role("button", name="Step").click()
    model = FrSIRModel(Scenario.load("chronic").scaled(2000), rng=42)
    for _ in range(10):
        model.step()
    page.get_by_text(f"t = 0.5: S = {model.S}, I = {model.I}, R = {model.R} (seed 42)").wait_for()

    page.get_by_role("button", name="▶").click()
    page.get_by_text(re.compile(r"^t = [2-9]\d")).wait_for()
    page.get_by_role("button", name="❚❚").click()
    page.get_by_role("button", name="▶").wait_for()
    screenshot(page, "playing")

    reset_with_seed(page, "forty-two")
    page.get_by_text("seed = 'forty-two': give a whole number").wait_for()
    screenshot(page, "bad-seed")

    alpha = page.get_by_role("slider").nth(1)
    alpha.focus()
    alpha.press("ArrowRight")
    page.get_by_text("α = 0.31", exact=True).wait_for()
    reset_with_seed(page, "7")
    page.get_by_text("a Sibuya law (α = 0.31,").wait_for()
    page.get_by_text("t = 0: S = 1990, I = 10, R = 0 (seed 7)").wait_for()


@pytest.mark.parametrize("page", ["ages"], indirect=True)
def test_the_page_plays_any_compartments(page):
    page.get_by_text("t = 0: S = 1990, E = 0, I = 10, R = 0, V = 0 (seed 1)").wait_for()
    page.get_by_text("vaccination × 1", exact=True).wait_for()
    page.get_by_role("button", name="▶").click()
    page.get_by_text(re.compile(r"^t = [6-9]\d.* V = [1-9]")).wait_for()
    page.get_by_role("button", name="❚❚").click()
    screenshot(page, "ages")


@pytest.mark.parametrize("page", ["network --population 200"], indirect=True)
def test_the_page_draws_a_small_network(page):
    page.get_by_text("t = 0: S = 198, I = 2, R = 0 (seed 1)").wait_for()
    page.get_by_text("mean degree = 6", exact=True).wait_for()
    page.get_by_role("button", name="▶").click()
    page.get_by_text(re.compile(r"^t = [6-9]")).wait_for()
    page.get_by_role("button", name="❚❚").click()
    page.locator("img.widget-image").wait_for()
    screenshot(page, "network")
