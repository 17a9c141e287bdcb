"""The records of a PSS/E file, for what pypowsybl passes over. Tables and fields have their names in RAWX."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.exchange import set_frequency, set_lengths
from gridrisk.files.formats.inventory import Ledger, words
from gridrisk.files.formats.read_net import ReadNet

Tables = dict[str, pd.DataFrame]

_FIELD = re.compile(r"""\s*(?:('[^']*'|"[^"]*"|[^\s,/'"]+)\s*,?|,)""")
_KM_PER_MILE, _LIGHT_KM_PER_S = 1.609344, 299_792.0
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_RATES = " ".join(f"rate{number}" for number in range(2, 13))
# A name that ends in + is there only in version 35.
_SECTIONS = (
    "solver+ bus load fixshunt generator acline sysswd+ transformer area twotermdc vscdc impcor ntermdc msline zone "
    "iatrans owner facts swshunt gne indmach sub+"
)
_FIELDS = {
    "caseid": "ic sbase rev xfrrat nxfrat basfrq",
    "bus": "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo",
    "load": "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp+ dgenq+ dgenm+ loadtype+",
    "fixshunt": "ibus shntid stat gl bl",
    "generator": "ibus machid pg qg qt qb vs ireg nreg+ mbase zr zx rt xt gtap stat rmpct pt pb baslod+ "
    f"{_OWNERS} wmod wpf",
    "acline": "ibus jbus ckt rpu xpu bpu name+ rate1 rate2 rate3 "
    + "".join(f"rate{number}+ " for number in range(4, 13))
    + f"gi bi gj bj stat met len {_OWNERS}",
}
TABLES = Ledger(
    words(
        "caseid bus load fixshunt generator acline transformer area twotermdc vscdc swshunt sub subnode subswd subterm"
    ),
    words("solver general gauss newton adjust tysl rating msline zone iatrans iatransfer owner"),
)
_IN_WORDS = {
    "sysswd": "system switching devices",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC lines",
    "facts": "FACTS devices",
    "gne": "GNE devices",
    "indmach": "induction machines",
}
FIELDS = {
    "caseid": Ledger(words("ic sbase rev basfrq"), words("xfrrat nxfrat title1 title2")),
    "bus": Ledger(words("ibus name baskv ide area nvhi nvlo"), words("zone owner vm va evhi evlo")),
    "load": Ledger(
        words("ibus loadid stat pl ql ip iq yp yq"), words("area zone owner scale dgenm dgenq loadtype")
    ),
    "fixshunt": Ledger(words("ibus shntid stat gl bl")),
    "generator": Ledger(
        words("ibus machid pg qg qt qb vs ireg nreg stat pt pb wmod"),
        words(f"mbase zr zx rt xt gtap rmpct wpf {_OWNERS}"),  # of short circuits and dynamics
    ),
    "acline": Ledger(
        words("ibus jbus ckt rpu xpu bpu name rate1 gi bi gj bj stat len"), words(f"met {_RATES} {_OWNERS}")
    ),
}


def raw_tables(text: str) -> Tables:
    """Return the tables of a RAW file. Those whose fields are not listed have an empty row for each line."""
    lines = [line for line in text.splitlines() if not line.lstrip().startswith("@!")]
    header = _fields(lines[0])
    is_new = header[2:3] == ["35"]

    def names(listed: str) -> list[str]:
        return [name.rstrip("+") for name in listed.split() if is_new or not name.endswith("+")]

    sections: list[list[list[str]]] = [[header], []]
    for fields in map(_fields, lines[3:]):
        if fields in (["Q"], ["q"]):
            break
        if fields == ["0"]:
            sections.append([])
        elif fields:
            sections[-1].append(fields)
    tables = {}
    for name, rows in zip(["caseid", *names(_SECTIONS)], sections, strict=False):
        known = names(_FIELDS.get(name, ""))
        frame = pd.DataFrame(rows if known else None, range(len(rows)))
        tables[name] = frame.set_axis(
            [known[at] if at < len(known) else f"field {at + 1}" for at in frame], axis=1
        )
    return tables


def _fields(line: str) -> list[str]:
    """Return the fields of one line of a RAW file, without their quotes."""
    found, position = [], 0
    while match := _FIELD.match(line, position):
        found.append((match[1] or "").strip("'\""))
        position = match.end()
    return found


def rawx_tables(text: str) -> Tables:
    """Return the tables of a RAWX file."""
    tables = {}
    for name, table in json.loads(text)["network"].items():
        rows, fields = table.get("data") or [], table.get("fields", [])
        rows = [rows] if rows and not isinstance(rows[0], list) else rows
        tables[name] = pd.DataFrame([dict(zip(fields, row, strict=False)) for row in rows])
    return tables


def complete_from_records(read: ReadNet, tables: Tables) -> None:
    """Set the net's frequency, line lengths and wind flags from the records, and warn of data that are not used."""
    hertz = _numbers(tables["caseid"], "basfrq").iloc[0]
    set_frequency(read.net, hertz or 60.0)
    if not hertz:
        read.assumptions.append(
            Note(Code.NETWORK_CONVERTED, "The file gives no frequency, so 60 Hz is taken.")
        )
    _add_lengths(read, tables.get("acline", pd.DataFrame()))
    units = tables.get("generator", pd.DataFrame())
    wind = _ids(units, "B{ibus}-G{machid}")[_numbers(units, "wmod") > 0]
    for table in (read.net.gen, read.net.sgen):
        if len(table):
            table["follows_weather"] = table.origin_id.str.strip().isin(wind)
    read.account(
        "The file's sections", {_IN_WORDS.get(name, name): len(rows) for name, rows in tables.items()}, TABLES
    )
    for name in (name for name in FIELDS if name in tables):
        known = FIELDS[name].used | FIELDS[name].without_effect
        filled = {field: _count_given(cells) for field, cells in tables[name].items() if field not in known}
        read.account(f"The file's {name} fields", filled, FIELDS[name])


def _count_given(cells: pd.Series) -> int:
    """Return the number of cells that are neither empty nor zero."""
    return int(
        (
            cells.notna()
            & (cells.astype(str).str.strip() != "")
            & (pd.to_numeric(cells, errors="coerce") != 0)
        ).sum()
    )


def _numbers(table: pd.DataFrame, field: str) -> pd.Series:
    """Return a field of each record as a number; zero where it is missing or is no number."""
    return pd.to_numeric(table.reindex(columns=[field])[field], errors="coerce").fillna(0)


def _ids(table: pd.DataFrame, pattern: str) -> pd.Series:
    """Return the ids that pypowsybl gives to these records."""
    fields = re.findall(r"{(\w+)}", pattern)
    rows: Any = table.reindex(columns=fields).fillna("1").replace("", "1").to_dict("records")
    return pd.Series([pattern.format(**row).replace("--", "-").strip() for row in rows], table.index, object)


def _add_lengths(read: ReadNet, records: pd.DataFrame) -> None:
    """Give the lines their lengths, in km or miles as their data suggest. LEN has no stated unit. An overhead line's
    x and b tell its length, since its waves travel as fast as light."""
    given, lines = _numbers(records, "len"), read.net.line
    if given.isin([0, 1]).all() or not len(lines):
        return
    angle_rad = np.sqrt((_numbers(records, "xpu") * _numbers(records, "bpu")).clip(lower=0))
    electrical_km = angle_rad * _LIGHT_KM_PER_S / (2 * np.pi * read.net.f_hz)
    km_per_unit = (electrical_km / given)[(given > 0) & (electrical_km > 0)].median()
    unit, km, why = "km", 1.0, "as the lines' reactance and charging show"
    if 0.85 < km_per_unit / _KM_PER_MILE < 1.25:
        unit, km = "miles", _KM_PER_MILE
    elif not 0.85 < km_per_unit < 1.25:
        why = "which is assumed. If they are miles, rates per km count 38 % too few faults"
    length_km = (given * km).groupby(_ids(records, "L-{ibus}-{jbus}-{ckt}")).first()
    set_lengths(read, lines.origin_id.str.strip().map(length_km))
    read.warnings.append(
        Note(Code.NETWORK_CONVERTED, f"The lines' lengths (LEN) are taken as {unit}, {why}.")
    )
