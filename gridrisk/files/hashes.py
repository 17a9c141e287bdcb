"""SHA-256 of inputs, the same in every process and on every platform."""

import hashlib
import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.profiles import Profiles


def hash_files(paths: Iterable[Path]) -> str:
    """Return the SHA-256 of the files' contents in order. For one file, this is its ordinary SHA-256."""
    digest = hashlib.sha256()
    for path in paths:
        for block in _blocks(path):
            digest.update(block)
    return digest.hexdigest()


def _blocks(path: Path) -> Iterator[bytes]:
    """Yield a file's content; for a SQLite file, with the edits that are still in its write-ahead log."""
    log = Path(f"{path.resolve()}-wal")
    if log.is_file() and log.stat().st_size:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            yield database.serialize()
        return
    with path.open("rb") as file:
        while block := file.read(2**20):
            yield block


def hash_frame(frame: pd.DataFrame) -> str:
    """Return the SHA-256 of a table's CSV text. For speed, each distinct float of a column is formatted only once."""
    spelt = frame.copy(deep=False)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype == np.float64:
            number, bits = pd.factorize(column.to_numpy().view(np.int64))
            texts = ["" if math.isnan(value) else repr(value) for value in bits.view(np.float64).tolist()]
            spelt.isetitem(position, np.array(texts, dtype=object)[number])
    return hashlib.sha256(spelt.to_csv(lineterminator="\n").encode(errors="replace")).hexdigest()


def hash_net(net: Any) -> str:
    """Return the SHA-256 of a net's tables and options. Results of power flows are left out: they change nothing."""
    digest = hashlib.sha256(f"{float(net.sn_mva)} {float(net.f_hz)}".encode())
    if options := net.get("user_pf_options"):
        digest.update(repr(sorted(options.items())).encode())
    for name, table in sorted(net.items()):
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("_", "res_")):
            if "object" in table:  # as text, a controller shows its address or nothing of its settings
                table = table.assign(object=[_described(item) for item in table["object"]])
            digest.update(f"{name} {hash_frame(table)}".encode())
    return digest.hexdigest()


def hash_profiles(profiles: Profiles) -> str:
    """Return the SHA-256 of all series of the profiles, and of their weather years if there are several."""
    digest = hashlib.sha256()
    common: dict[Any, Any] = {} if profiles.factor is None else {("all", 0): profiles.factor}
    by_unit = (
        ("factor", common),
        ("factor", profiles.factors),
        ("mw", profiles.powers_mw),
        ("rating", profiles.ratings),
    )
    for unit, series in by_unit:
        for (table, index), values in sorted(series.items(), key=lambda item: item[0]):
            digest.update(f"{table} {index} {unit}".encode())
            digest.update(np.ascontiguousarray(values, "<f8").data)
    for kind, named in (("rate", profiles.rates), ("outage rate", profiles.outage_rates)):
        for name, values in sorted(named.items()):
            digest.update(f"{kind} {name}".encode(errors="replace") + np.asarray(values, "<f8").tobytes())
    digest.update(repr(profiles.years).encode() if len(profiles.years) > 1 else b"")
    return digest.hexdigest()


def _described(item: object) -> str:
    """Return an object's class and plain attributes as text."""
    plain = {k: v for k, v in getattr(item, "__dict__", {}).items() if isinstance(v, str | int | float)}
    return f"{type(item).__name__}{sorted(plain.items())}"
