"""Bringing the study's outage log to bear on its assets."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.notes import Note
from gridrisk.equipment.base import Condition
from gridrisk.equipment.component import Component
from gridrisk.files.outage_log import OutageLog, read_outage_log
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.records import Evidence, names_of, observed_from, outage_figures, updated
from gridrisk.inputs.study_file import Study

_DAYS_PER_YEAR, _POINTS = 365.25, 3


def evidence_of(
    study: Study, net: Any, assets: Sequence[Asset], conditions: Sequence[Condition]
) -> tuple[Evidence, list[Note]]:
    """With its assumptions."""
    assert study.records is not None and study.as_of is not None
    log = read_outage_log(study.records, study.reading, study.as_of, names_of(assets))
    past_rate = _past_rates(assets, conditions, net, study.as_of, log)
    found = updated(assets, conditions, past_rate, log, study.uncertainty, study.records.within_type_factor)
    found.warnings[:0] = log.warnings
    return found, log.assumptions


def _past_rates(
    assets: Sequence[Asset], conditions: Sequence[Condition], net: Any, as_of: date, log: OutageLog
) -> Floats:
    """The mean rate while each was observed. A rate that follows age is traced back; one from readings cannot be."""
    rates = np.array([outage_figures(condition)[0] for condition in conditions])
    ageing: dict[date, list[int]] = {}
    for position, (asset, condition) in enumerate(zip(assets, conditions, strict=True)):
        device = asset.equipment
        if isinstance(device, Component) and (condition.wear is not None or device.ageing_percent_per_year):
            ageing.setdefault(observed_from(asset, log).date(), []).append(position)
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    for since, positions in ageing.items():
        first, last = ((day - as_of).days / _DAYS_PER_YEAR for day in (since, log.end.date()))
        if first < last:
            own = [assets[position] for position in positions]
            then = (
                conditions_of(own, net, as_of, years_ahead=first + (last - first) * (node + 1) / 2)
                for node in nodes
            )
            rates[positions] = (
                weights / 2 @ [[outage_figures(condition)[0] for condition in each] for each in then]
            )
    return rates
