"""Gathering everything that a study reads, with all of its problems in one error."""

import copy
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.elements import GENERATION_TABLES
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.garbage import collection_paused
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import RATED_TABLES, YEAR_HOURS, Profiles
from gridrisk.equipment.base import Condition
from gridrisk.files.formats.checks import check_network
from gridrisk.files.formats.read_net import ReadNet
from gridrisk.files.formats.snapshot import units_for_a_year
from gridrisk.files.hashes import hash_files, hash_frame, hash_net, hash_profiles
from gridrisk.files.log_table import without_log_columns
from gridrisk.files.network import network_files, read_network
from gridrisk.files.profile import read_profile
from gridrisk.files.profile_net import has_profiles, net_profiles
from gridrisk.files.profile_spread import idle_with_series, within_limits
from gridrisk.files.table import in_row_order
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import condition_warnings, conditions_of, in_their_fleet, worst_poles
from gridrisk.fleet.dependence import with_parallel_share
from gridrisk.fleet.generic import doubtful_assets, never_failing, unless_listed, with_defaults
from gridrisk.fleet.outage_rates import with_mean_outage_rates
from gridrisk.fleet.places import clashes
from gridrisk.fleet.reference_units import reference_notes
from gridrisk.fleet.references import element_named
from gridrisk.fleet.register import Register, read_register
from gridrisk.fleet.revisions import revised
from gridrisk.fleet.stored import followed, read_followed, without_keys
from gridrisk.grid.conversion_check import conversion_differences
from gridrisk.inputs.assumptions import keep_guesses
from gridrisk.inputs.evidence import evidence_of
from gridrisk.inputs.study_file import Study, missing_files, named_files, overridden, read_study
from gridrisk.settings.listed import FleetFile
from gridrisk.tables.file_names import without_folders


@dataclass(frozen=True)
class Inputs:
    """All that a study has read and checked.

    `net` is a copy. `assets` has one entry for each id, and `conditions` has theirs on `study.as_of`.
    """

    name: str
    study: Study
    net: Any
    assets: tuple[Asset, ...]
    conditions: tuple[Condition, ...]
    profiles: Profiles | None
    warnings: tuple[Note, ...]
    hashes: dict[str, str]
    assumptions: tuple[Note, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of what the outage log says


@dataclass
class _Findings:
    """The problems, notes and files that are collected while a study is read."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)
    asset_files: list[Path] = field(default_factory=list)

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Collect the problems of an `InputError` in the block, so that reading can go on."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems


@collection_paused()
def gather(source: Any, like: Inputs | None = None, for_period: bool = False, /, **overrides: Any) -> Inputs:
    """Return the inputs of a net, a `Study`, a study file, a network file or a shipped scenario.

    Overrides that are None are not given. They are `fleet` (a path or a DataFrame), `profile` (those, or a
    Series or array of factors, or `Profiles`), the study's top-level keys, the keys of [grid], [simulation]
    and [cost] by their own names, and any section as a dictionary. With `like`, what that study has guessed of its
    net holds here too, and so do its generic rates, unless this one says otherwise. A profile that is
    `for_period` need not be whole years.
    """
    found = _Findings()
    fleet, profile = overrides.pop("fleet", None), overrides.pop("profile", None)
    study = _study(source, fleet, profile, overrides, found)
    missing = missing_files(study)
    found.problems += [problem for own in missing.values() for problem in own]
    net = None
    with found.noting():
        net = _network(source, study, found)
    if like is not None and net is not None:
        keep_guesses(net, like.net)
    fleet = fleet if study.fleet is None else study.fleet
    attached = Register()
    with found.noting():
        if net is not None:
            stored = followed(net)
            attached = read_followed(net, stored)
            found.assumptions += stored.assumptions
    stated = study.defaults is not None
    is_bare = fleet is None and not attached.assets
    defaults = study.defaults if stated else is_bare or bool(like and like.study.defaults)
    as_of = study.as_of or date.today()
    study = study.model_copy(update={"defaults": defaults, "as_of": as_of})
    profiles = None
    if net is not None and "load.profile" not in missing:
        with found.noting():
            profiles = _profiles(study.load.profile or profile, net, study, found, for_period)
            found.warnings += units_for_a_year(net, profiles, study.grid.count_idle_units)
            profiles = profiles and _fitted_to_units(net, profiles, study, found)
    assets = _assets(attached, None if "fleet" in missing else fleet, net, study, stated, found)
    conditions: list[Condition] = []
    if net is not None:
        with found.noting():
            assets = in_their_fleet(assets, as_of)
            assets = with_mean_outage_rates(assets, profiles)
            conditions = conditions_of(assets, net, as_of, switching_h=study.grid.switching_h)
    if found.problems:
        raise InputError(dict.fromkeys(found.problems))
    hashes = _hashes(source, study, net, without_keys(net, stored), fleet, profiles, found.asset_files)
    found.warnings += condition_warnings(assets, conditions)
    assets, conditions = worst_poles(assets, conditions)
    assets, conditions, tables = _revised_and_updated(study, net, assets, conditions, found)
    name = _as_text(study.name or (net.name if isinstance(net.get("name"), str) else "") or "network")
    study = study.model_copy(update={"name": name}) if study.name else study
    warnings = without_folders(dict.fromkeys(found.warnings), study, found.asset_files)
    return Inputs(
        name,
        study,
        net,
        tuple(assets),
        tuple(conditions),
        profiles,
        warnings,
        hashes,
        without_folders(found.assumptions, study, found.asset_files),
        tables,
    )


def _fitted_to_units(net: Any, profiles: Profiles, study: Study, found: _Findings) -> Profiles:
    """Return the profiles after checking them against the units' limits, and capping them if the study says so."""
    inflows = [
        element_named(net, limit.unit, GENERATION_TABLES)
        for limit in study.energy_limit
        if limit.inflow_from_profile
    ]
    profiles, warnings = within_limits(net, profiles, study.load.cap_at_max_p_mw, inflows)
    found.warnings += idle_with_series(net, profiles, study.load.switch_on_profiled) + warnings
    return profiles


def _revised_and_updated(
    study: Study, net: Any, assets: list[Asset], conditions: list[Condition], found: _Findings
) -> tuple[list[Asset], list[Condition], dict[str, pd.DataFrame]]:
    """Return the assets and conditions after the catalogue's revisions, [dependence] and the outage log.

    The third value has the tables of what the log says.
    """

    def conditions_now() -> list[Condition]:
        return conditions_of(assets, net, study.as_of or date.today(), switching_h=study.grid.switching_h)

    if study.catalogue > 1:
        assets, notes = revised(assets, conditions)
        conditions = conditions_now() if notes else conditions
        found.assumptions += notes
    if study.dependence is not None:
        assets, notes = with_parallel_share(
            net, assets, conditions, study.dependence, study.as_of or date.today()
        )
        conditions = conditions_now()
        found.assumptions += notes
    tables: dict[str, pd.DataFrame] = {}
    if study.records is not None:
        assets, conditions, tables, warnings, notes = evidence_of(study, net, assets, conditions)
        found.warnings += warnings
        found.assumptions += notes
    return assets, conditions, tables


def _as_text(name: str) -> str:
    """Return a name that can be stored, though it comes from a file name that is not UTF-8."""
    return "".join(
        "\N{REPLACEMENT CHARACTER}" if "\ud800" <= letter <= "\udfff" else letter for letter in name
    )


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _study(source: Any, fleet: Any, profile: Any, overrides: Mapping[str, Any], found: _Findings) -> Study:
    """Return the study with its overrides. A table passed in replaces the study's, whose file is then not needed."""
    if _is_path(source):
        study, found.problems, found.warnings = read_study(source)
    elif isinstance(source, Study | dict):
        study = source if isinstance(source, Study) else Study()
    else:
        remedy = "Pass a pandapower net, a path, or the name of a scenario"
        raise InputError(Problem(f"a {type(source).__name__} is not a study", remedy))
    is_listed = isinstance(fleet, list | tuple | Mapping)
    study, problems = overridden(study, {**overrides, "fleet": fleet if is_listed else None})
    if problems and is_listed:
        raise InputError(found.problems + problems)
    found.problems += problems
    if fleet is not None and not is_listed:
        study = study.model_copy(update={"fleet": Path(fleet) if _is_path(fleet) else None})
    if profile is not None:
        are_paths = isinstance(profile, list | tuple) and profile and all(map(_is_path, profile))
        files = tuple(map(Path, profile)) if are_paths else Path(profile) if _is_path(profile) else None
        changes = {"profile": files, "from_net": False}
        study = study.model_copy(update={"load": study.load.model_copy(update=changes)})
    return study


def _network(source: Any, study: Study, found: _Findings) -> Any:
    """Return the study's own copy of the net; None if it names none and has other problems already."""
    if isinstance(source, dict):
        check_network(read := ReadNet(copy.deepcopy(source)), "the net")
    elif study.network is not None:
        read = read_network(study.network)
    elif found.problems:
        return None
    else:
        raise InputError(Problem("the study names no network", "Set its `network`"))
    found.warnings += read.warnings + conversion_differences(read)
    found.assumptions += read.assumptions
    return read.net


def _assets(
    attached: Register, fleet: Any, net: Any, study: Study, stated: bool, found: _Findings
) -> list[Asset]:
    """Return the attached, listed and generic assets. `stated` says whether the user has set `defaults`."""
    listed, common = Register(), without_log_columns(study.reading)
    for part in fleet if isinstance(fleet, tuple) else () if fleet is None else [fleet]:
        table, reading = (part.file, part.reading(common)) if isinstance(part, FleetFile) else (part, common)
        listed += read_register(table, reading, net, blanks=bool(study.defaults))
    assets = unless_listed(attached.assets, listed.assets) + listed.assets
    found.problems += attached.problems + in_row_order(listed.problems + clashes(assets))
    found.warnings += attached.warnings + listed.warnings
    found.asset_files += [*attached.files, *listed.files]
    if net is None:
        return assets
    if not assets and not study.defaults and not found.problems:
        remedy = "List or attach some, or set defaults = true for generic rates"
        file = str(fleet) if _is_path(fleet) else None
        found.problems.append(Problem("there are no assets, so nothing can fail", remedy, file))
    found.warnings += doubtful_assets(net, assets, study.as_of or date.today())
    if study.defaults:
        assets, warnings = with_defaults(net, assets, study.as_of or date.today())
        found.warnings[:0] = warnings
        found.warnings += reference_notes(net, assets)
    elif not stated:
        found.warnings += never_failing(net, assets)
    return [asset for asset in assets if asset.index is not None]  # the others have been reported


def _profiles(profile: Any, net: Any, study: Study, found: _Findings, for_period: bool) -> Profiles | None:
    """Return the hourly series, as given or from the net; None if the study has none.

    The net's are used only with `from_net` under [load]. Warnings go into `found`, and errors are raised.
    """
    if isinstance(profile, Profiles):
        _check_profiles(profile, net, for_period)
        return profile
    if profile is not None:
        profiles, warnings = read_profile(
            profile, net, study.load, study.reading, study.grid.areas, for_period
        )
    elif study.load.from_net:
        profiles, warnings = net_profiles(net, study.load.step_minutes, for_period)
    else:
        unused = Note(
            Code.PROFILE_MISSING,
            "The network's own profiles are not used: set from_net = true under [load] to use them.",
        )
        profiles, warnings = None, [unused] if has_profiles(net) else []
    found.warnings += warnings
    return profiles


def _check_profiles(profiles: Profiles, net: Any, for_period: bool) -> None:
    """Refuse `Profiles` with wrong lengths, gaps or impossible values, or for elements that the net lacks."""
    own = [*profiles.factors.items(), *profiles.powers_mw.items(), *profiles.ratings.items()]
    series = [
        *(values for _, values in own),
        *profiles.rates.values(),
        *profiles.outage_rates.values(),
        *([] if profiles.factor is None else [profiles.factor]),
    ]
    whole = all(np.shape(values) == (profiles.hours,) and np.isfinite(values).all() for values in series)
    lengths = [year.hours for year in profiles.years] or [profiles.hours]
    fits = (
        (set(lengths) <= set(YEAR_HOURS) or (for_period and min(lengths) > 0))
        and sum(lengths) == profiles.hours
        and all(y.weight > 0 for y in profiles.years)
    )
    if not fits or not whole or any(np.min(values) < 0 for values in series):
        remedy = (
            "Give each series 8736, 8760 or 8784 values for each of `years`, none of them empty or negative"
        )
        raise InputError(Problem("the profiles are not one year of hours, or several", remedy))
    for (table, index), factors in profiles.ratings.items():
        if table not in RATED_TABLES or np.min(factors) <= 0:
            remedy = "Give factors above zero, for a line, a trafo or a trafo3w"
            raise InputError(Problem(f"the factors on the rating of {table} {index} cannot be used", remedy))
    for (table, index), _ in own:
        if table not in net or index not in net[table].index:
            raise InputError(
                Problem(f"there is a profile for {table} {index}, which the net lacks", "Remove it")
            )


def _hashes(
    source: Any,
    study: Study,
    net: Any,
    unkeyed: Any,
    fleet: Any,
    profiles: Profiles | None,
    asset_files: list[Path],
) -> dict[str, str]:
    """Return a hash of each input, by its name. `unkeyed` is the net without its random keys."""
    # Keys are drawn at random, so a script that writes the same net twice writes two different files.
    files = [] if isinstance(source, dict) or unkeyed is not net else network_files(study.network or "")
    hashes = {"network": hash_files(files) if files else hash_net(unkeyed)}
    named = list(named_files(study))
    hashes |= {
        key.removeprefix("load.").removeprefix("records."): hash_files(
            path for own, path in named if own == key
        )
        for key, _ in named
    }
    if isinstance(fleet, pd.DataFrame):
        hashes["fleet"] = hash_frame(fleet)
    if profiles is not None and "profile" not in hashes:
        hashes["profile"] = hash_profiles(profiles)
    if asset_files:
        hashes["asset_files"] = hash_files(asset_files)
    return hashes
