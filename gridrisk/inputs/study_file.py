"""The study file."""

import os
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, field_validator

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.core.shipped import scenario_names, shipped_folder
from gridrisk.files.encoding import read_text
from gridrisk.files.network import is_named_network
from gridrisk.files.size_limits import MAX_NESTING, MAX_STUDY_BYTES, check_file, refusal
from gridrisk.settings.cost import CostSettings
from gridrisk.settings.dependence import DependenceSettings, Stock
from gridrisk.settings.energy import EnergyLimit
from gridrisk.settings.grid import GridSettings
from gridrisk.settings.limits import LimitSettings
from gridrisk.settings.listed import FleetFile, listed
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.option import OptionSettings
from gridrisk.settings.plan import PlanSettings
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.records import RecordSettings
from gridrisk.settings.section import Section
from gridrisk.settings.simulation import SimulationSettings, WeatherSettings, read_weather
from gridrisk.settings.stability import StabilitySettings
from gridrisk.settings.uncertainty import UncertaintySettings
from gridrisk.settings.validation import Model, given, sections_of, validated

STUDY_FILE = "study.toml"
_DEEP_KEY = re.compile(
    rf"""(?:^|[{{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}""", re.M
)
_FLAT_SECTIONS = ("grid", "simulation", "cost")


class Study(Section):
    """Everything that a run depends on, besides the contents of the files that it names."""

    network: str | None = Field(None, description="a file, pandapower:NAME, simbench:CODE or shipped:NAME")
    fleet: Path | tuple[FleetFile, ...] | None = Field(None, description="the fleet table, or a list of them")
    defaults: bool | None = Field(
        None, description="unlisted elements take generic rates; by default, if there is no fleet at all"
    )
    as_of: date | None = Field(None, description="the day that the fleet table describes; by default today")
    name: str | None = Field(None, description="title of the results")
    catalogue: Literal[1, 2] = Field(
        1, description="2 puts sourced figures in the place of some assumed ones"
    )
    spares: dict[str, Stock] = Field(default_factory=dict, description="a spare pool = its stock")
    load: LoadSettings = Field(default_factory=LoadSettings)
    grid: GridSettings = Field(default_factory=GridSettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    energy_limit: tuple[EnergyLimit, ...] = Field((), description="units whose energy or hours are limited")
    weather: WeatherSettings | tuple[WeatherSettings, ...] | None = None
    uncertainty: UncertaintySettings = Field(default_factory=UncertaintySettings)
    records: RecordSettings | None = None
    dependence: DependenceSettings | None = None
    cost: CostSettings = Field(default_factory=CostSettings)
    stability: StabilitySettings = Field(default_factory=StabilitySettings)
    plan: PlanSettings = Field(default_factory=PlanSettings)
    option: tuple[OptionSettings, ...] = Field((), description="changes with their prices, for `appraise`")
    limits: LimitSettings = Field(default_factory=LimitSettings)
    reading: ReadingSettings = Field(default_factory=ReadingSettings)

    @field_validator("network", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("fleet", mode="before")
    @classmethod
    def _fleet_files(cls, value: Any) -> Any:
        """Read a list of fleet files, each as a path or as a table with its own keys for reading."""
        if not isinstance(value, list | tuple | Mapping):
            return value
        entries = [value] if isinstance(value, Mapping) else value
        return listed(
            FleetFile, [{"file": one} if isinstance(one, str | os.PathLike) else one for one in entries]
        )

    @field_validator("energy_limit", mode="before")
    @classmethod
    def _energy_limits(cls, value: Any) -> Any:
        return listed(EnergyLimit, value)

    @field_validator("weather", mode="wrap")
    @classmethod
    def _weather(cls, value: Any, _: Any) -> Any:
        return read_weather(value)

    @field_validator("option", mode="before")
    @classmethod
    def _options(cls, value: Any) -> Any:
        return listed(OptionSettings, value)

    @field_validator("as_of", mode="before")
    @classmethod
    def _a_day(cls, value: Any) -> Any:
        """Take a timestamp as its date, and refuse a bare number."""
        if isinstance(value, int | float):
            raise ValueError("Write a date, as 2026-12-20")
        return value.date() if isinstance(value, datetime) else value


def load_study(source: str | os.PathLike[str]) -> Study:
    """Read and validate a study file, but not the files that it names.

    Args:
        source: A study file, a folder that holds one, a network, or the name of a shipped scenario.

    Returns:
        The study.

    Raises:
        InputError: If it is not found, or a key is unknown or wrong.
    """
    study, problems, _ = read_study(source)
    if problems := problems + [problem for own in missing_files(study).values() for problem in own]:
        raise InputError(problems)
    return study


def read_study(source: str | os.PathLike[str]) -> tuple[Study, list[Problem], list[Note]]:
    """Return the study made of the valid keys, the problems with the others, and warnings. Paths are not checked."""
    text = os.fspath(source)
    if is_named_network(text):
        return Study(network=text, name=text.partition(":")[2]), [], []
    path = Path(text)
    if (path / STUDY_FILE).is_file():
        path /= STUDY_FILE
    elif text in scenario_names() and not path.is_file():
        path = shipped_folder("scenarios") / text / STUDY_FILE
    elif not path.exists() and not path.suffix:
        raise refusal(text, "there is no such file or shipped scenario", suggest(text, scenario_names()))
    if path.suffix.lower() != ".toml":
        return Study(network=text, name=path.stem), [], []
    data, warnings = _parse(path)
    data.setdefault("name", path.absolute().parent.name if path.name == STUDY_FILE else path.stem)
    study, problems = validated(Study, data, str(path))
    if "network" not in data:
        problems.append(
            Problem("network is missing", 'Add network = "FILE" at the top of the file', str(path))
        )
    if study.network and not is_named_network(study.network):
        study = study.model_copy(update={"network": str(_beside(path.parent, Path(study.network)))})
    return _resolved(study, path.parent), problems, warnings


def overridden(study: Study, overrides: Mapping[str, Any]) -> tuple[Study, list[Problem]]:
    """Return the study with these keywords applied, and their problems.

    A keyword is a top-level key, a section as a dictionary, or a key of [grid], [simulation] or [cost].
    None changes nothing, a section's dictionary is merged with the study's, and `rel_error` drops its `samples`.
    """
    sections = dict(sections_of(Study))
    homes = {key: name for name in _FLAT_SECTIONS for key in sections[name].model_fields}
    data, problems = given(study), []
    if overrides.get("rel_error") is not None:
        data.get("simulation", {}).pop("samples", None)  # or the study's fixed count would overrule it
    for key, value in overrides.items():
        if key not in homes and key not in Study.model_fields:
            remedy = suggest(key, [*homes, *Study.model_fields, "profile"])
            problems.append(Problem(f"the setting {key!r} is not known", remedy))
        elif value is None:
            continue
        elif key in homes:
            data.setdefault(homes[key], {})[key] = value
        elif key in sections and isinstance(value, Mapping | BaseModel):
            keys = given(value) if isinstance(value, BaseModel) else value
            kept = data[key] if isinstance(data.get(key), dict) else {}  # a list of sections is replaced
            data[key] = {**kept, **{name: v for name, v in keys.items() if v is not None}}
        elif key == "spares" and isinstance(value, Mapping):
            data[key] = {**study.spares, **value}
        else:
            data[key] = value
    study, invalid = validated(Study, data, None)
    return study, problems + invalid


def named_files(settings: BaseModel, prefix: str = "") -> Iterator[tuple[str, Path]]:
    """Yield each setting that is a path, under a key such as "fleet" or "load.profile"."""
    for name, value in settings:
        for one in value if isinstance(value, tuple) else [value]:
            if isinstance(one, Path | FleetFile):
                yield prefix + name, one if isinstance(one, Path) else one.file
            elif isinstance(one, BaseModel):
                yield from named_files(one, f"{prefix}{name}.")


def missing_files(study: Study) -> dict[str, list[Problem]]:
    """Return the problems with the files that a study names, by the key of their setting."""
    problems = defaultdict(list)
    for key, path in named_files(study):
        try:
            check_file(path)
        except InputError as error:
            problem = error.problems[0]
            problems[key].append(
                Problem(f"{problem.message} (it is the study's {key})", problem.remedy, problem.file)
            )
    return problems


def _parse(path: Path) -> tuple[dict[str, Any], list[Note]]:
    """Return a study file's TOML as a dictionary, with a warning if its encoding was guessed."""
    check_file(path, MAX_STUDY_BYTES)
    text, inferred = read_text(path)
    text = re.sub(r"(?m)^[^\"'\n]*", lambda bare: bare[0].replace("\xa0", " "), re.sub("\r\n?", "\n", text))
    warnings = (
        [
            Note(
                Code.ENCODING_GUESSED,
                f"{path} is not UTF-8, so names in it may be misread. Save it as UTF-8.",
            )
        ]
        if inferred
        else []
    )
    if _DEEP_KEY.search(text):  # the parser takes the square of its length
        raise refusal(path, f"a key has more than {MAX_NESTING} parts", "Check that it is the right file")
    try:
        return tomllib.loads(text), warnings
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        remedy = (
            'Write key = "text" with straight quotation marks, numbers with a decimal point, and paths with /'
        )
        raise refusal(path, f"the study file is not valid TOML: {cause}", remedy) from None


def _resolved(settings: Model, folder: Path) -> Model:
    """Return the settings with every path taken from this folder."""

    def resolved(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(resolved, value))
        if isinstance(value, Path):
            return _beside(folder, value)
        return _resolved(value, folder) if isinstance(value, BaseModel) else value

    return settings.model_copy(
        update={name: resolved(getattr(settings, name)) for name in settings.model_fields_set}
    )


def _beside(folder: Path, path: Path) -> Path:
    """Return a path taken from the study's folder, with either kind of slash."""
    return folder / str(path).replace("\\", "/")  # a study written on Windows runs anywhere
