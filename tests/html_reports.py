"""Reading a report back: its data without a browser, and the page in Chromium."""

import base64
import json
import re
import shutil
import zlib
from contextlib import contextmanager
from pathlib import Path

import pytest


def cell_data(path):
    packed = re.search('<script id="cell-data"[^>]*>([^<]*)', Path(path).read_text())[1]
    return json.loads(zlib.decompress(base64.b64decode(packed)))


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, path, fragment=""):
    """Fails if the page reports an error, or asks for anything but itself, even if its own policy blocks that."""
    address, requests, errors = Path(path).resolve().as_uri(), [], []
    page = browser.new_page(viewport={"width": 1300, "height": 1200}, offline=True)
    page.set_default_timeout(120_000)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto(address + fragment)
    page.wait_for_selector("[aria-busy=true]", state="detached")
    yield page
    page.close()
    assert (requests, errors) == ([address], [])
