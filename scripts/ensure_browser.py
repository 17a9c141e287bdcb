"""Finds Chromium for the browser tests, and installs it if there is none.

It looks at the environment variable GRIDRISK_CHROMIUM, then on PATH, then among Playwright's own browsers.
"""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import Error, sync_playwright

SETTING = "GRIDRISK_CHROMIUM"
NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
REMEDY = f"Install Chromium or Chrome and put it on PATH, or set {SETTING} to its executable."


def find_browser() -> str | None:
    if chosen := os.environ.get(SETTING):
        return shutil.which(chosen)
    if on_path := next(filter(None, map(shutil.which, NAMES)), None):
        return on_path
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
    return own if Path(own).is_file() else None


def is_root_on_debian() -> bool:
    """Not Ubuntu, whose package is only a pointer to a snap."""
    try:
        return platform.freedesktop_os_release().get("ID") == "debian" and os.geteuid() == 0
    except OSError:
        return False


def run(*command: str) -> bool:
    print(*command, flush=True)
    return subprocess.run(command, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"}).returncode == 0


def install() -> None:
    if is_root_on_debian():
        run("apt-get", "update", "-qq")
        if run("apt-get", "install", "-y", "-qq", "--no-install-recommends", "chromium", "fonts-dejavu-core"):
            return
    run(sys.executable, "-m", "playwright", "install", "chromium")


def main() -> None:
    browser = find_browser()
    if browser is None and os.environ.get(SETTING):
        sys.exit(
            f"{SETTING} is {os.environ[SETTING]!r}, which is not an executable. Correct it, or unset it."
        )
    if browser is None:
        install()
        browser = find_browser()
    if browser is None:
        sys.exit(f"The browser tests need Chromium, and it could not be installed. {REMEDY}")
    try:
        with sync_playwright() as playwright:
            playwright.chromium.launch(executable_path=browser).close()
    except Error as error:
        sys.exit(
            f"{browser} does not start: {error}\n`playwright install-deps chromium` adds its libraries. {REMEDY}"
        )
    print(f"Chromium: {browser}")


if __name__ == "__main__":
    main()
