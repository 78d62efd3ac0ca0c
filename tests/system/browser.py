"""Chromium for the dashboard's tests. A module that uses `visit` has a `service` fixture."""

import shutil
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

expect.set_options(timeout=90_000)
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def visit(browser, service):
    """Open the page. Afterwards, check that it raised no error and asked only its own service."""
    pages, errors, requests = [], [], []

    def open_page(query="", token=True, ready=True, **context):
        page = browser.new_page(**{"timezone_id": "UTC"} | context)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        if token:
            page.add_init_script("sessionStorage.setItem('whalewatch-token', 's3cret')")
        page.goto(f"{service.url}/?{query}")
        pages.append(page)
        if ready:
            expect(page.locator("#flows tbody tr")).to_have_count(10)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not errors
    assert all(url.removeprefix("blob:").startswith(service.url) for url in requests)


def chosen(page):
    return {name: value for name, [value] in parse_qs(urlsplit(page.url).query).items()}


def column(page, number):
    return page.locator(f"#flows tbody tr > :nth-child({number})").all_inner_texts()


def painted(page, canvas):
    """The distinct opaque colours on a canvas that cover more than a few pixels."""
    script = """canvas => {
        const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
        const counts = new Map();
        for (const pixel of pixels) counts.set(pixel, (counts.get(pixel) ?? 0) + 1);
        return [...counts].filter(([pixel, count]) => pixel >>> 24 === 255 && count > 40).map(([pixel]) => pixel & 0xffffff);
    }"""  # noqa: E501
    return {
        f"#{value.to_bytes(3, 'little').hex()}" for value in page.locator(canvas).evaluate(script)
    }
