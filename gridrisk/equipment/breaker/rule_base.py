"""A breaker kind's fuzzy system: the catalogue's, with a user's rule file laid over it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.equipment.breaker.catalogue import catalogue_file
from gridrisk.equipment.fuzzy.definition import empty_table, input_variable, output_variable, with_rules
from gridrisk.equipment.fuzzy.system import FuzzySystem, Trapezoid

INPUTS = ("mechanical", "switching", "pressure", "insulation")
# The largest rule file: room for a long table of rules, yet quick to parse. Chosen by judgement.
_MAX_BYTES = 2_000_000


@dataclass(frozen=True, eq=False)
class RuleBase:
    """A fuzzy system for wear, with the weights of any inputs that the user has added."""

    system: FuzzySystem
    extra_weights: Mapping[str, float] = field(default_factory=dict)  # of the user's inputs, in order


class _Table(BaseModel):
    """A table of a rule file, in which unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _ExtraInput(_Table):
    """A further reading in a rule file, with its fuzzy terms and its weight."""

    terms: dict[str, Trapezoid]
    weight: float = Field(gt=0, lt=1)
    shift: dict[str, int] = {}  # term -> levels by which it raises each rule's conclusion


class _RuleFile(_Table):
    """The contents of a user's file of fuzzy rules."""

    rules: list[str] = []
    inputs: dict[str, dict[str, Trapezoid]] = {}
    extra_inputs: dict[str, _ExtraInput] = {}
    output: dict[str, Trapezoid] = {}


def catalogue_system(memberships: Mapping[str, Mapping[str, Trapezoid]], rules: str) -> FuzzySystem:
    """Return the fuzzy system with these membership functions and the catalogue's rules, "monotone" or "printed"."""
    data = catalogue_file("rules")
    inputs = [input_variable(name, memberships[name]) for name in INPUTS]
    listed = data["rules"] + (data["monotone"] if rules == "monotone" else [])
    return with_rules(inputs, output_variable(data["output"]), empty_table(inputs), listed)


def rule_base(kind: str, rules: str, path: Path | None) -> RuleBase:
    """Return the rule base of a kind, with the user's rule file laid over it if there is one."""
    if path is None:
        return _catalogue_base(kind, rules)
    try:
        status = path.stat()
        if not path.is_file() or status.st_size > _MAX_BYTES:
            raise InputError(Problem("this is no rule file", "Give a TOML file of at most 2 MB"))
        return _user_base(kind, rules, path, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        problems = [Problem(f"the file cannot be opened ({error.strerror})", "Check the path")]
    except InputError as error:
        problems = list(error.problems)
    raise InputError(replace(p, message=f"{path}: {p.message}", column="rule_file") for p in problems)


@cache
def _catalogue_base(kind: str, rules: str) -> RuleBase:
    return RuleBase(catalogue_system(catalogue_file("memberships")[kind], rules))


@lru_cache(maxsize=64)
def _user_base(kind: str, rules: str, path: Path, _version: tuple[int, int]) -> RuleBase:
    """Return the rule base with a user's file. `_version` renews the cache when the file changes."""
    base, given = _catalogue_base(kind, rules).system, _read(path)
    for name in given.inputs.keys() - INPUTS:
        remedy = suggest(name, INPUTS).rstrip(".") + " (a new input goes under extra_inputs)"
        raise InputError(Problem(f"inputs.{name} is no input of the model", remedy))
    inputs = [input_variable(old.name, given.inputs.get(old.name, old.terms)) for old in base.inputs]
    output = output_variable(given.output or base.output.terms)
    pairs = zip([*inputs, output], [*base.inputs, base.output], strict=True)
    inherits = all(list(new.terms) == list(old.terms) for new, old in pairs)
    inputs += [input_variable(name, extra.terms) for name, extra in given.extra_inputs.items()]

    table = empty_table(inputs)
    if inherits:  # with other terms, the catalogue's rules mean nothing
        shifted = base.conclusions
        for variable in inputs[len(INPUTS) :]:
            shift = given.extra_inputs[variable.name].shift
            for term in shift.keys() - variable.terms:
                found = f"{variable.name}.shift: {term!r} is no term"
                raise InputError(Problem(found, suggest(term, variable.terms)))
            shifted = np.add.outer(shifted, [shift.get(term, 0) for term in variable.terms])
        table = shifted.clip(0, len(output.terms) - 1)
    system = with_rules(inputs, output, table, given.rules)

    for axis, variable in enumerate(inputs[len(INPUTS) :], len(INPUTS)):
        if not np.diff(system.conclusions, axis=axis).any():
            raise InputError(Problem(f"no rule depends on {variable.name}", "Give it a shift, or rules"))
    weights = {name: extra.weight for name, extra in given.extra_inputs.items()}
    if sum(weights.values()) >= 1:
        raise InputError(Problem("the extra inputs take all the weight", "Keep their sum below 1"))
    return RuleBase(system, weights)


def _read(path: Path) -> _RuleFile:
    """Return the validated contents of a rule file, or raise `InputError`."""
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = str(from_bytes(content).best())
    try:
        return _RuleFile.model_validate(tomllib.loads(text.removeprefix("\ufeff")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(Problem("this is not TOML", str(error))) from None
    except ValidationError as error:
        raise InputError(
            Problem(".".join(map(str, item["loc"])) + " is not valid", item["msg"]) for item in error.errors()
        ) from None
