"""Runs the worked studies, and writes their output, pictures and notebooks anew.

Run from the repository's root: python -m scripts.run_studies [NAME]...
A picture's title names the report and the part of it that is shown, as "plan/report.html header".
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from playwright.sync_api import sync_playwright

from tests.support.pages import CELL, STUDIES, notebook_of, printed_by

PICTURE = re.compile(r'!\[[^]]*\]\((\S+) "(\S+) ([^"]+)"\)')


def with_fresh_output(text):
    names = {}

    def cell(match):
        printed = printed_by(match[1], names)
        return f"```python\n{match[1]}```\n" + f"\n```text\n{printed}```\n" * bool(printed)

    return CELL.sub(cell, text)


def take_pictures(text, folder):
    with sync_playwright() as playwright:
        view = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        for picture, report, selector in PICTURE.findall(text):
            view.goto(Path(report).resolve().as_uri())
            view.wait_for_timeout(1500)
            view.locator(selector).first.screenshot(path=folder / picture)


if __name__ == "__main__":
    for page in (page for page in STUDIES if page.stem in sys.argv or not sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            page.write_text(text := with_fresh_output(page.read_text(encoding="utf-8")), encoding="utf-8")
            take_pictures(text, page.parent)
        nbformat.write(notebook_of(text), page.with_suffix(".ipynb"))
