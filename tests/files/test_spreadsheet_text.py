import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk.files.spreadsheet_text import escape_cell, unescape_cell


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "＝1"])
def test_formulas_become_text(text):
    assert escape_cell(text) == "'" + text


@pytest.mark.parametrize("cell", ["Q-1", "'t Zand", "", -1.5, 3, None])
def test_other_cells_pass_unchanged(cell):
    assert escape_cell(cell) == cell
    assert unescape_cell(cell) == cell


@settings(derandomize=True, max_examples=300, database=None)
@given(st.text("'=+-@ \t\ra", max_size=5))
def test_escaping_is_reversible(text):
    assert unescape_cell(escape_cell(text)) == text
