"""What changed between two runs of a periodic report."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_jsonable_python

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.files.history import Run
from gridrisk.settings.cost import CostSettings
from gridrisk.settings.grid import GridSettings
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.plan import PlanSettings
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.records import RecordSettings
from gridrisk.settings.section import Section
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.settings.stability import StabilitySettings
from gridrisk.settings.uncertainty import UncertaintySettings
from gridrisk.tables.wording import name_in_words, with_error

_EENS, _SAIFI, _MAIFI = "eens_mwh_per_year", "saifi_per_year", "maifi_per_year"
READINGS_DATE = "readings first seen"  # among an asset's data
ID_NOW, PLACE_NOW = "id_now", "place_now"  # among the columns of `aged`; the second is JSON
_WATCHED = {
    "wear": "wear",
    "failure_rate_per_year": "failures a year",
    "stuck_probability": "chance of sticking",
    "outage_h_per_year": "hours out a year",
}
# The smallest change in a figure that is listed: missed changes against a list of trifles. Chosen by judgement.
_MIN_CHANGE = 0.01  # relative
_SECTIONS: dict[str, type[Section]] = {
    "grid": GridSettings,
    "load": LoadSettings,
    "uncertainty": UncertaintySettings,
    "simulation": SimulationSettings,
    "cost": CostSettings,
    "plan": PlanSettings,
    "reading": ReadingSettings,
    "records": RecordSettings,
    "stability": StabilitySettings,
}
_KINDS = ("worsened", "added", "removed", "improved", "changed")
_SLOWER = ("switching_h", "repair_h", "spare_h")


def as_numbered_now(before: Run | None, aged: pd.DataFrame | None) -> Run | None:
    """Return the earlier run, with its assets' ids and elements as they are after any re-indexing of the net."""
    if before is None or aged is None:
        return before
    ids, places = (aged[name].to_dict() for name in (ID_NOW, PLACE_NOW))
    rows = before.assets[["id", "data"]].to_numpy().tolist()
    data = [json.dumps(json.loads(cells) | json.loads(places.get(name, "{}"))) for name, cells in rows]
    return replace(
        before, assets=before.assets.assign(id=[ids.get(name, name) for name, _ in rows], data=data)
    )


def asset_changes(before: Run | None, now: Run, aged: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a row for each asset that changed by more than age, by kind of change and then by present share of EENS.

    `aged` has, by `ID_NOW`, the rates and wear that the earlier run's assets would have now if only time had passed.
    """
    old = {} if before is None else before.assets.set_index("id").to_dict("index")
    new = {} if before is None else now.assets.set_index("id").to_dict("index")
    expected = (
        {} if aged is None else aged.dropna(subset="failure_rate_per_year").set_index(ID_NOW).to_dict("index")
    )
    rows = []
    for name, asset in new.items():
        change, detail = (
            _change(old[name], asset, expected.get(name)) if name in old else ("added", _described(asset))
        )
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
    """Return an asset's kind and failure rate in words."""
    return f"{name_in_words(asset['kind'])}, {asset['failure_rate_per_year']:.3g} failures a year"


def _change(
    old: Mapping[Any, Any], new: Mapping[Any, Any], aged: Mapping[Any, Any] | None
) -> tuple[str, str]:
    """Return the kind of an asset's change and its details in words; two empty texts if there is none beyond age.

    The kind is "worsened", "improved" or "changed". `aged` is the `old` row as time alone would have changed it.
    """
    is_known = isinstance(old["data"], str) and isinstance(new["data"], str)
    was, now = (json.loads(asset["data"] if is_known else "{}") for asset in (old, new))
    if aged is None and now.get("rate_model") == "paper":
        was.setdefault("rate_model", "paper")  # the only one, before there was a column for it
    edited = [key for key in was | now if was.get(key) != now.get(key) and key != READINGS_DATE]
    if _elements(was) == _elements(now):  # a common mode may name them in another order
        edited = [key for key in edited if key not in ("place", "members")]
    # Without the earlier inputs, an asset whose row is as it was has only aged.
    expected = aged or (new if is_known and not edited else old)
    moved = [key for key in _WATCHED if abs(new[key] - expected[key]) > _MIN_CHANGE * expected[key]]
    # A figure between the old one and what age would have made of it is neither.
    is_worse = any(new[key] > max(old[key], expected[key]) for key in moved)
    is_better = any(new[key] < min(old[key], expected[key]) for key in moved)
    is_worse |= any(now.get(key, 0) > was.get(key, math.inf) for key in _SLOWER)
    if "failure_rate_per_year" in moved and math.isclose(
        *(asset["outage_h_per_year"] / (asset["failure_rate_per_year"] or 1) for asset in (old, new)),
        rel_tol=_MIN_CHANGE,
    ):
        moved = [key for key in moved if key != "outage_h_per_year"]  # that follows from the rate
    details = [f"{_WATCHED[key]} {old[key]:.3g} to {new[key]:.3g}" for key in moved]
    details += [f"{key} {_cell(was.get(key))} to {_cell(now.get(key))}" for key in edited if key not in moved]
    if not details:
        return "", ""
    if not (is_known or aged):  # it may only have aged
        return "changed", "; ".join(details)
    return "worsened" if is_worse else "improved" if is_better else "changed", "; ".join(details)


def _elements(data: Mapping[str, Any]) -> set[str]:
    """Return the elements that an asset sits on or takes out, as "table:index"."""
    return {data.get("place", ""), *str(data.get("members", "")).split()}


def _cell(value: Any) -> str:
    return "empty" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def exceeds_sampling_error(old: pd.Series, new: pd.Series) -> bool:
    """Return whether the 95 % intervals of two estimates do not overlap.

    Runs with one seed are correlated, by an amount that is not known. The error of their difference is at most
    the sum of their errors, whatever the correlation, and this test uses that sum.
    """
    gap = max(new["ci95_low"] - old["ci95_high"], old["ci95_low"] - new["ci95_high"])
    return bool(gap > 1e-9 * max(old["value"], new["value"]))


def change_sentences(
    before: Run | None, now: Run, changes: pd.DataFrame, causes: Sequence[str] = ()
) -> list[str]:
    """Return what has changed, in words. The first sentence is the answer, and those on its `causes` follow."""
    if before is None:
        return ["This is the first run in the history, so there is nothing to compare it with."]
    counts = Counter(changes["change"])
    counts["only aged"] = len(set(_moved_rates(before, now, 1)) - set(changes["id"]))
    listed = ", ".join(f"{counts[kind]:,} {kind}" for kind in (*_KINDS, "only aged") if counts[kind])
    sentences = [
        _risk_sentence(before, now),
        *causes,
        f"Assets: {listed}." if listed else "No asset was added, removed, worsened or improved.",
    ]
    sentences += _area_sentence(before, now) + _momentary_sentence(before, now)
    if before.assets["data"].isna().all():
        sentences.append(
            f"The run of {before.as_of} did not record its assets' data, so changes in repair times are not listed, "
            "and an asset that has changed may only have aged."
        )
    return sentences


def _moved_rates(before: Run, now: Run, sign: int, least_part: float = 1e-9) -> list[str]:
    """Return the ids of the assets whose failure rate has risen (`sign` 1) or fallen (-1) by more than this part."""
    old, new = (run.assets.set_index("id")["failure_rate_per_year"] for run in (before, now))
    return old.index[sign * (new.reindex(old.index) - old) > least_part * old].tolist()


def stale_register_warnings(before: Run | None, now: Run) -> list[Note]:
    """Return a warning if failure rates fell though no input changed, as when old readings are taken as today's."""
    if before is None or before.hashes != now.hashes:
        return []
    if not (improved := _moved_rates(before, now, -1, _MIN_CHANGE)):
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
    """Return the sentence on how EENS has changed between two runs, and whether that exceeds sampling error."""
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
    """Return a sentence on the areas whose EENS has moved beyond sampling error, if there are several areas."""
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
    """Return a run's settings, with those that did not exist then filled in.

    Such a run had their defaults, but counted every interruption as sustained.
    """
    settings = {"catalogue": 1, **run.settings}
    for name, section in _SECTIONS.items():
        optional = {key: field for key, field in section.model_fields.items() if not field.is_required()}
        defaults = {key: field.get_default(call_default_factory=True) for key, field in optional.items()}
        if (own := settings.get(name, None if name == "records" else {})) is not None:
            settings[name] = (
                to_jsonable_python(defaults) | ({"momentary_minutes": 0} if name == "grid" else {}) | own
            )
    return settings


def _momentary_sentence(before: Run, now: Run) -> list[str]:
    """Return a sentence if the two runs count momentary interruptions differently, and that bears on SAIFI."""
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


def changed_settings(before: Run, now: Run) -> list[str]:
    """Return the keys of the settings that differ between two runs, as "[grid] flow". The date does not count."""
    return [key for key in differing(_settings(before), _settings(now)) if key != "as_of"]


def differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return the keys whose values differ; an inner one after its section, as "[grid] flow"."""
    found = []
    for key in {**old, **new}:
        if isinstance(old.get(key), Mapping) and isinstance(new.get(key), Mapping):
            found += [f"[{key}] {inner}" for inner in differing(old[key], new[key])]
        elif old.get(key) != new.get(key) and not (old.get(key) is None and new.get(key) in ([], {})):
            found.append(key)
    return found
