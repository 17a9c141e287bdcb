"""What changed between two runs of a periodic report."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.files.history import Run
from gridrisk.settings.grid import GridSettings
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.settings.uncertainty import UncertaintySettings
from gridrisk.tables.wording import with_error

_EENS, _SAIFI, _MAIFI = "eens_mwh_per_year", "saifi_per_year", "maifi_per_year"
READINGS_DATE = "readings first seen"  # among an asset's data
_WATCHED = {
    "wear": "wear",
    "failure_rate_per_year": "failures a year",
    "stuck_probability": "chance of sticking",
    "outage_h_per_year": "hours out a year",
}
_LEAST_CHANGE = 0.01  # relative
_KINDS = ("worsened", "added", "removed", "improved", "changed")
_SLOWER = ("switching_h", "repair_h", "spare_h")


def asset_changes(before: Run | None, now: Run) -> pd.DataFrame:
    """By kind of change, and then by present share of risk."""
    old = {} if before is None else before.assets.set_index("id").to_dict("index")
    new = {} if before is None else now.assets.set_index("id").to_dict("index")
    rows = []
    for name, asset in new.items():
        change, detail = _change(old[name], asset) if name in old else ("added", _described(asset))
        if change:
            rows.append((name, change, detail, asset[_EENS], asset[f"{_EENS}_std_error"]))
    rows += [
        (name, "removed", _described(asset), np.nan, np.nan) for name, asset in old.items() if name not in new
    ]
    rows.sort(key=lambda row: (_KINDS.index(row[1]), -np.nan_to_num(row[3])))
    numbers = [_EENS, f"{_EENS}_std_error"]
    return pd.DataFrame(rows, columns=["id", "change", "detail", *numbers]).astype(
        dict.fromkeys(numbers, float)
    )


def _described(asset: Mapping[str, Any]) -> str:
    return f"{asset['kind'].replace('_', ' ')}, {asset['failure_rate_per_year']:.3g} failures a year"


def _change(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[str, str]:
    moved = [key for key in _WATCHED if abs(new[key] - old[key]) > _LEAST_CHANGE * old[key]]
    is_worse = any(new[key] > old[key] for key in moved)
    if "failure_rate_per_year" in moved and math.isclose(
        *(asset["outage_h_per_year"] / (asset["failure_rate_per_year"] or 1) for asset in (old, new)),
        rel_tol=_LEAST_CHANGE,
    ):
        moved = [key for key in moved if key != "outage_h_per_year"]  # that follows from the rate
    details = [f"{_WATCHED[key]} {old[key]:.3g} to {new[key]:.3g}" for key in moved]
    is_known = isinstance(old["data"], str) and isinstance(new["data"], str)
    was, now = (json.loads(asset["data"] if is_known else "{}") for asset in (old, new))
    edited = [key for key in was | now if was.get(key) != now.get(key) and key not in (*moved, READINGS_DATE)]
    details += [f"{key} {_cell(was.get(key))} to {_cell(now.get(key))}" for key in edited]
    is_worse |= any(now.get(key, 0) > was.get(key, math.inf) for key in _SLOWER)
    if not details:
        return "", ""
    return "worsened" if is_worse else "improved" if moved else "changed", "; ".join(details)


def _cell(value: Any) -> str:
    return "empty" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def exceeds_sampling_error(old: pd.Series, new: pd.Series) -> bool:
    """True if the 95 % intervals do not overlap.

    Runs with one seed are correlated, by an amount that is not known. The error of their difference is at most
    the sum of their errors, whatever the correlation, and this test uses that sum.
    """
    gap = max(new["ci95_low"] - old["ci95_high"], old["ci95_low"] - new["ci95_high"])
    return bool(gap > 1e-9 * max(old["value"], new["value"]))


def change_sentences(before: Run | None, now: Run, changes: pd.DataFrame) -> list[str]:
    """The first is the answer."""
    if before is None:
        return ["This is the first run in the history, so there is nothing to compare it with."]
    counts = Counter(changes["change"])
    listed = ", ".join(f"{counts[kind]:,} {kind}" for kind in _KINDS if counts[kind])
    sentences = [
        _risk_sentence(before, now),
        f"Assets: {listed}." if listed else "No asset was added, removed, worsened or improved.",
    ]
    sentences += _area_sentence(before, now) + _momentary_sentence(before, now)
    if before.assets["data"].isna().all() and before.hashes != now.hashes:
        sentences.append(
            f"The run of {before.as_of} did not record repair times, so changes in those are not listed."
        )
    if others := _other_changes(before, now):
        sentences.append(f"Also changed: {some_of(others)}.")
    return sentences


def stale_register_warnings(before: Run | None, now: Run, changes: pd.DataFrame) -> list[Note]:
    """Old readings under a new date look like wear that has stopped."""
    improved = changes.loc[changes["change"] == "improved", "id"]
    if before is None or improved.empty or before.hashes != now.hashes:
        return []
    return [
        Note(
            Code.STALE_REGISTER,
            f"The input data are the same as on {before.as_of}, yet {some_of(improved, 3)} seem to have improved. "
            "An old reading is taken as the condition on the new date, and the same wear at a greater age means "
            "a lower failure rate. Update the readings, or date a breaker's in the column `inspected`; else this "
            "understates the risk.",
        )
    ]


def _risk_sentence(before: Run, now: Run) -> str:
    old, new = before.indices.loc[_EENS], now.indices.loc[_EENS]
    was, is_now = (with_error(row["value"], row["std_error"], row["ci95_high"]) for row in (old, new))
    since = f"Since {before.as_of}, energy not served"
    if np.isclose(new["value"], old["value"], rtol=1e-9, atol=0):
        return f"{since} is unchanged, at {is_now} MWh a year."
    if not exceeds_sampling_error(old, new):
        return f"{since} has gone from {was} to {is_now} MWh a year, which is within sampling error."
    verb = "risen" if new["value"] > old["value"] else "fallen"
    size = 100 * abs(new["value"] / old["value"] - 1) if old["value"] and new["value"] else 0
    by = f" by {size:,.{0 if size >= 10 else 1}f} %" * bool(size >= 0.1)
    return f"{since} has {verb}{by}, from {was} to {is_now} MWh a year. That exceeds sampling error."


def _area_sentence(before: Run, now: Run) -> list[str]:
    if before.areas.empty or now.areas.empty:
        return []
    old, new = (run.areas[run.areas["name"] == _EENS] for run in (before, now))
    both = old.merge(new, on="area", suffixes=("_old", ""))
    gap = (both["value"] - both["value_old"]).abs() - Z_95 * (both["std_error"] + both["std_error_old"])
    moved = [
        f"{row.area} ({row.value_old:.3g} to {row.value:.3g})"
        for row in both[gap > 1e-9 * both["value"]].itertuples()
    ]
    return (
        [f"By area, in MWh a year, it has moved beyond sampling error in {some_of(moved)}."]
        if moved and len(new) > 1
        else []
    )


def _settings(run: Run) -> dict[str, Any]:
    """A run from before a setting existed had its default, but counted every interruption as sustained."""
    defaults = {
        "grid": GridSettings(momentary_minutes=0),
        "load": LoadSettings(),
        "uncertainty": UncertaintySettings(),
        "simulation": SimulationSettings(),
    }
    return {"catalogue": 1, **run.settings} | {
        name: own.model_dump() | run.settings.get(name, {}) for name, own in defaults.items()
    }


def _momentary_sentence(before: Run, now: Run) -> list[str]:
    was, is_now = (_settings(run)["grid"]["momentary_minutes"] for run in (before, now))
    if was == is_now or any(_SAIFI not in run.indices.index for run in (before, now)):
        return []
    old, new = (run.indices["value"] for run in (before, now))
    if not (old.get(_MAIFI) or new.get(_MAIFI)):
        return []
    return [
        f"SAIFI has gone from {old[_SAIFI]:.3g} to {new[_SAIFI]:.3g}, but is counted differently: interruptions of up "
        f"to {is_now:g} minutes now go into MAIFI ({new.get(_MAIFI, 0):.3g} a year), against {was:g} minutes on "
        f"{before.as_of}. SAIDI and CAIDI follow. To count as before, set momentary_minutes = {was:g} under [grid]."
    ]


def _other_changes(before: Run, now: Run) -> list[str]:
    """Causes of a change in risk that the list of assets does not show."""

    def differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
        found = []
        for key in {**old, **new}:
            if isinstance(old.get(key), Mapping) and isinstance(new.get(key), Mapping):
                found += [f"{key}.{inner}" for inner in differing(old[key], new[key])]
            elif old.get(key) != new.get(key) and not (old.get(key) is None and new.get(key) in ([], {})):
                found.append(key)
        return found

    return [
        *(f"the {key.replace('_', ' ')} data" for key in differing(before.hashes, now.hashes)),
        *(f"the setting {key}" for key in differing(_settings(before), _settings(now)) if key != "as_of"),
        *(f"the version of {key}" for key in differing(before.versions, now.versions)),
    ]
