"""Time and memory to read a synthetic register of 1,000,000 rows, against one of 100,000.

Run from the repository's root: python -m benchmarks.register
"""

import random
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import psutil

from gridrisk.fleet.register import read_fleet

SIZES = (100_000, 1_000_000)


def write_register(path: Path, rows: int) -> None:
    """As a continental spreadsheet saves it, and with no two devices alike."""
    draw = random.Random(1)
    with path.open("w", encoding="utf-8") as file:
        file.write("ID;Kind;Element;Index;Failure rate per year;Repair (h);Commissioned;Substation\n")
        for row in range(rows):
            figures = f"{draw.random():.6f};{draw.uniform(1, 99):.1f}".replace(".", ",")
            day = f"{draw.randint(1, 28)}.{draw.randint(1, 12)}.{draw.randint(1960, 2020)}"
            file.write(f"{row:07};component;line;{row};{figures};{day};Süd {row % 500}\n")


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds, and the peak of memory in MB above what the imports took."""
    process, done = psutil.Process(), threading.Event()
    levels = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.05):
            levels.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.process_time()
    read_fleet(path)
    done.set()
    return time.process_time() - start, (max(levels) - levels[0]) / 2**20


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in SIZES:
            write_register(Path(folder, "fleet.csv"), rows)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                results.append(fresh.submit(measure, Path(folder, "fleet.csv")).result())
            print(f"{rows:>9,} rows: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
    (small_s, small_mb), (large_s, large_mb) = results
    print(
        f"Ten times the rows: {large_s / small_s:.1f} times the time, {large_mb / small_mb:.1f} times the memory"
    )


if __name__ == "__main__":
    main()
