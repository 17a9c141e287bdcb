"""Bringing the study's outage log to bear on its assets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition, Equipment
from gridrisk.equipment.component import Component
from gridrisk.files.outage_log import read_outage_log
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.back_test import back_test_tables
from gridrisk.fleet.circuits import Circuits
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.exposure import exposure_of, while_members_served
from gridrisk.fleet.joint_trips import charged_outages
from gridrisk.fleet.log_coverage import covered_assets
from gridrisk.fleet.log_names import asset_finder
from gridrisk.fleet.outage_classes import FULL
from gridrisk.fleet.records import Observed, fit_classes, updated_assets
from gridrisk.fleet.stored import is_first_format
from gridrisk.fleet.update_tables import update_tables
from gridrisk.inputs.study_file import Study

_AS_STORED = (
    "the net's assets were stored by an earlier release, so the log is taken to cover all plant, and only components "
    "are traced back. Rates may come out too low. To switch, set covers = [] under [records]."
)


class Evidence(NamedTuple):
    """The assets and conditions after a log's update, new common modes included, with tables and notes on it."""

    assets: list[Asset]
    conditions: list[Condition]
    tables: dict[str, pd.DataFrame]
    warnings: list[Note]
    assumptions: list[Note]


def evidence_of(study: Study, net: Any, assets: Sequence[Asset], conditions: Sequence[Condition]) -> Evidence:
    """Read the log, test the model against it, and update the assets."""
    settings, as_of = study.records, study.as_of
    assert settings is not None and as_of is not None
    circuits = Circuits(net, assets, conditions)
    log = read_outage_log(settings, study.reading, as_of, asset_finder(net, assets, conditions, circuits))
    fit_classes(log, assets, conditions)
    traced_kind: type[Equipment] = Equipment
    if settings.covers is None and is_first_format(net):  # a stored study must give what it gave
        settings, traced_kind = settings.model_copy(update={"covers": ("all",)}), Component
        log.warn(Code.RECORDS_PARTIAL, _AS_STORED)
    exposure = exposure_of(assets, conditions, net, as_of, log, traced_kind)
    is_covered = covered_assets(net, assets, circuits, exposure.expected(*FULL).sum(axis=1), log, settings)
    exposure = while_members_served(exposure, assets, circuits, is_covered, log)
    charges = charged_outages(assets, circuits, is_covered, log, settings.joint_within_minutes)
    seen = Observed(net, assets, conditions, circuits, log, exposure, is_covered, charges)
    updated = updated_assets(seen, study.uncertainty, settings.within_type_factor)
    after = conditions_of(updated, net, as_of, switching_h=study.grid.switching_h)
    tables = update_tables(seen, updated, after) | back_test_tables(seen, settings.within_type_factor)
    warnings = exposure.warnings + log.warnings
    return Evidence(updated, after, tables | {"log_causes": log.causes}, warnings, log.assumptions)
