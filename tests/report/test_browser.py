"""The report in Chromium. Without one these tests fail: scripts/ensure_browser.py installs it."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

import gridrisk as gr
from gridrisk.report.page import report_page
from scripts.ensure_browser import REMEDY, find_browser
from tests.support.results import AWKWARD_NAMES, chain_result, with_every_table


@pytest.fixture(scope="module")
def browser():
    executable = find_browser()
    assert executable, f"No Chromium. Run scripts/ensure_browser.py. {REMEDY}"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@contextmanager
def opened(browser, result, folder):
    """Also checks that the page logs no error and asks for nothing but itself."""
    path = folder / "report.html"
    path.write_text(report_page(result), encoding="utf-8")
    page, errors, requests = browser.new_page(offline=True), [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def ranked(page):
    return page.locator("#assets tbody tr:not(.note) td:first-child").all_text_contents()


def test_a_real_run_draws_every_chart_and_prints(browser, tmp_path):
    result = gr.assess("rts79", rel_error=0.05)
    with opened(browser, result, tmp_path) as page:
        assert page.locator("#network, #assets, #loads, #events, #convergence, #assumptions").count() == 6
        assert page.locator(".js-plotly-plot").count() == page.locator("figure").count() >= 4
        assert ranked(page)[:3] == result.assets["id"].tolist()[:3]
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 703, "height": 1000})  # A4 within the margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 703


def test_sorting_and_search_cover_all_of_a_large_fleet(browser, tmp_path):
    result = chain_result([f"CB {n}" for n in range(10_000)], buses=3_000)
    with opened(browser, result, tmp_path) as page:
        for heading, first in (
            ("Share of EENS", ["CB 0", "CB 1"]),
            ("Share of EENS", ["CB 9999", "CB 9998"]),
            ("Wear", ["CB 9998", "CB 9996"]),
            ("Wear", ["CB 0", "CB 2"]),  # empty cells stay last
            ("Asset", ["CB 0", "CB 1", "CB 2"]),
        ):
            page.locator("#assets th", has_text=heading).dispatch_event("click")
            assert ranked(page)[: len(first)] == first
        page.locator("#assets .more button").click()
        assert len(ranked(page)) == 112
        page.locator("#assets input").fill("cb 7777")
        assert ranked(page) == ["CB 7777"]


def test_users_names_stay_text(browser, tmp_path):
    texts = {
        "warnings": AWKWARD_NAMES,
        "assumptions": AWKWARD_NAMES,
        "settings": {"cost": {"currency": AWKWARD_NAMES[1]}},
    }
    with opened(browser, with_every_table(chain_result(AWKWARD_NAMES, **texts)), tmp_path) as page:
        assert page.locator("h1").text_content() == AWKWARD_NAMES[0]
        assert ranked(page) == list(AWKWARD_NAMES[:12])
        assert AWKWARD_NAMES[2] in page.locator("#assets .ytick text").all_text_contents()
        page.locator("#assets th", has_text="Share of EENS").click()
        assert ranked(page) == list(AWKWARD_NAMES[:12])
        page.evaluate(
            "Plotly.Fx.hover(document.querySelector('#assets .chart'), [{curveNumber: 0, pointNumber: 2}])"
        )
        assert page.locator("#assets .hovertext").text_content().startswith(AWKWARD_NAMES[2])
        assert page.locator("img, .main-svg a").count() == 0
        assert page.title() != "ran"
