"""The assets that an outage log covers. The silence of a log says nothing about plant that it does not record."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code
from gridrisk.files.outage_log import OutageLog
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.circuits import Circuits
from gridrisk.fleet.conditions import voltages_kv
from gridrisk.lifetime.updating import IMPLAUSIBLE, count_p_value
from gridrisk.settings.records import RecordSettings


def covered_assets(
    net: Any,
    assets: Sequence[Asset],
    circuits: Circuits,
    expected: Floats,
    log: OutageLog,
    settings: RecordSettings,
) -> Bools:
    """Return a mask of the assets that the log covers, and warn of the others. `expected` has their failures.

    A kind of plant is covered if any of it has failed, except for a pool or a voltage level with no failure where that
    is implausible. Whatever `covers` names is covered too.
    """
    has_failed = np.array([any(o.is_full for o in log.outages.get(asset.id, ())) for asset in assets], bool)
    plants = {asset.plant for asset, failed in zip(assets, has_failed, strict=True) if failed}
    is_covered = np.array([asset.plant in plants for asset in assets], bool)
    voltages = cache(lambda table: voltages_kv(net, table).to_dict())
    parts = defaultdict(list)
    for position, asset in enumerate(assets):
        if is_covered[position] and position not in circuits.common_modes:
            parts[asset.plant, asset.pool].append(position)
            parts[asset.plant, f"{asset.plant} at {voltages(asset.element)[asset.index]:g} kV"].append(
                position
            )
    labels = [asset.plant for asset in assets]
    for (_, label), members in parts.items():
        if not has_failed[members].any() and (
            count_p_value(0, expected[members], settings.within_type_factor) < IMPLAUSIBLE
        ):
            is_covered[members] = False
            for position in members:
                labels[position] = label
    is_covered |= _stated(assets, labels, [label for _, label in parts], settings.covers or ())
    for position, shown_by in circuits.common_modes.items():
        seen = [place for place in shown_by if is_covered[circuits.at[place]].any()]
        is_covered[position] |= sum(map(circuits.units, seen)) > 1
    if not has_failed.any() and not is_covered.any():
        text = "no row counts as a failure, so the failure rates stay as they were. Check the names and the period."
        log.warn(Code.RECORDS_PARTIAL, text)
    elif others := Counter(labels[n] for n in np.flatnonzero(~is_covered & (expected > 0))):
        listed = some_of(f"{label}: {count:,}" for label, count in others.items())
        text = (
            f"it has no failure of some plant ({listed}), so it is taken not to cover those assets, and their rates "
            "stay as they were. If it does cover them, name them in `covers` under [records]."
        )
        log.warn(Code.RECORDS_PARTIAL, text)
    return is_covered


def _stated(assets: Sequence[Asset], labels: list[str], parts: list[str], covers: Sequence[str]) -> Bools:
    """Return whether `covers` names each asset: by its plant, kind or pool, or as the warning calls it."""
    names = [
        {"all", a.plant, a.equipment.kind, a.pool, label} for a, label in zip(assets, labels, strict=True)
    ]
    known = set(parts).union(*names)
    if problems := [
        Problem(f"[records] covers {name!r}, but the study has no such plant", suggest(name, sorted(known)))
        for name in covers
        if name not in known
    ]:
        raise InputError(problems)
    return np.array([not own.isdisjoint(covers) for own in names], bool)
