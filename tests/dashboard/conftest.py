"""Real Chromium against a real daemon."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemon import PATIENCE_SECONDS
from tests.tools import require_tool

expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = require_tool("chromium")
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.fixture
def visit(browser):
    context, problems = browser.new_context(), []
    context.set_default_timeout(PATIENCE_SECONDS * 1000)

    def visit(daemon, fragment=""):
        page = context.new_page()
        page.on("pageerror", problems.append)
        page.on("console", lambda said: "Security Policy" in said.text and problems.append(said))
        page.on(
            "request",
            lambda sent: sent.url.startswith(daemon.url) or problems.append(sent.url),
        )
        page.goto(f"{daemon.url}/{fragment}")
        return page

    yield visit
    context.close()
    assert not problems
