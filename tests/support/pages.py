"""The manual's pages as programs."""

import contextlib
import io
import math
import re
from pathlib import Path

import nbformat

STUDIES = sorted((Path(__file__).parents[2] / "docs" / "studies").glob("*.md"))
# A block of Python, and the block of text right after it, which is what it prints.
CELL = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
NUMBER = r"\d[\d,]*\.?\d*"
FIGURE = re.compile(rf"(?:({NUMBER}) ± |sampling error )?({NUMBER})")


def differences(printed, shown):
    """Another processor may draw other states, so a figure may move by its error, and an error by a factor."""
    if FIGURE.sub("", printed).split() != FIGURE.sub("", shown).split():
        return [(printed, shown)]
    pairs = zip(FIGURE.finditer(printed), FIGURE.finditer(shown), strict=True)
    return [(one[0], other[0]) for one, other in pairs if not _agree(one, other)]


def _agree(*figures):
    values, (one, other) = ([float((each[n] or "0").replace(",", "")) for each in figures] for n in (1, 2))
    if figures[0][0] == figures[0][2]:
        return math.isclose(one, other, rel_tol=0.05)
    return abs(values[0] - values[1]) <= 4 * math.hypot(one, other) and other / 4 <= one <= 4 * other


def printed_by(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, names)
    return "".join(line.rstrip() + "\n" for line in output.getvalue().splitlines())


def notebook_of(text):
    """Without outputs: running it gives them."""
    parts, cells = CELL.split(text), []
    for prose, code in zip(parts[::3], [*parts[1::3], ""], strict=True):
        cells += [nbformat.v4.new_markdown_cell(prose.strip())] * bool(prose.strip())
        cells += [nbformat.v4.new_code_cell(code.strip())] * bool(code)
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
