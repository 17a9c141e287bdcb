"""Validating settings so that every problem is found, and the good keys can still be used."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from gridrisk.core.errors import InputError, Problem, suggest

Model = TypeVar("Model", bound=BaseModel)


def given(settings: BaseModel) -> dict[str, Any]:
    """Return the keys that were set, with sections as dictionaries."""
    values = {name: value for name, value in settings if name in settings.model_fields_set}
    return {name: given(value) if isinstance(value, BaseModel) else value for name, value in values.items()}


def section_from(model: type[Model], values: Model | Mapping[str, Any] | None, name: str) -> Model:
    """Return the values as a validated section. Raise `InputError` with every problem, placed at `name`."""
    if isinstance(values, model):
        return values
    section, problems = validated(model, dict(values or {}), name)
    if problems:
        raise InputError(problems)
    return section


def validated(model: type[Model], data: Mapping[str, Any], file: str | None) -> tuple[Model, list[Problem]]:
    """Return the model made from the good keys of `data`, and a problem for each of the others."""
    kept = {key: dict(value) if isinstance(value, Mapping) else value for key, value in data.items()}
    problems: dict[tuple[Any, ...], Problem] = {}
    while True:
        try:
            return model.model_validate(kept), list(problems.values())
        except ValidationError as error:
            for item in error.errors():
                place = item["loc"]
                if not place or (item["type"] == "missing" and len(place) == 1):
                    raise InputError([*problems.values(), _problem(model, item, file)]) from None
                section = kept.get(str(place[0]))
                inner = len(place) > 1 and place[0] in dict(sections_of(model))
                word = item["input"]
                if item["type"] == "literal_error" and isinstance(word, str) and word != word.lower():
                    holder, key = (
                        (section, place[1]) if isinstance(section, dict) and inner else (kept, place[0])
                    )
                    # "DC" can only mean "dc".
                    if holder.get(str(key)) == word and repr(word.lower()) in item["msg"]:
                        holder[str(key)] = word.lower()
                        continue
                problems.setdefault(place[:2] if inner else place[:1], _problem(model, item, file))
                if isinstance(section, dict) and inner and place[1] in section:
                    del section[place[1]]
                elif item["type"] == "missing" or not inner:
                    kept.pop(str(place[0]), None)


def sections_of(model: type[BaseModel]) -> Iterator[tuple[str, type[BaseModel]]]:
    """Yield the name and the model of each field that is a section of its own."""
    for name, field in model.model_fields.items():
        options = () if get_origin(field.annotation) in (tuple, dict) else get_args(field.annotation)
        for option in (field.annotation, *options):
            if isinstance(option, type) and not get_args(option) and issubclass(option, BaseModel):
                yield name, option


def _problem(model: type[BaseModel], item: Any, file: str | None) -> Problem:
    """Return one of pydantic's findings as a problem in the study file's terms."""
    place, sections = [str(part) for part in item["loc"]], dict(sections_of(model))
    inside = len(place) > 1 and place[0] in sections
    key = f"[{place[0]}] {place[1]}" if inside else "".join(place[:1])
    if item["type"] == "extra_forbidden" and inside and len(place) > 2:
        return Problem(
            f"the key {key}.{'.'.join(place[2:])} is not known",
            suggest(place[-1], sections[place[0]].model_fields),
            file,
        )
    if item["type"] == "extra_forbidden":
        siblings = (sections[place[0]] if inside else model).model_fields
        return Problem(f"the key {key} is not known", _hint(place[inside], siblings, model), file)
    if item["type"] == "missing":
        return Problem(f"{key} is missing", "Add it", file)
    cause = item.get("ctx", {}).get("error")
    remedy = str(cause or item["msg"]).replace("Input should be", "It must be")
    if item["type"] == "model_type":
        return Problem(f"{key} is a section", f"Write [{key}] on a line, and its keys below", file)
    if not key:
        return Problem("the keys do not fit together", remedy, file)
    if key in sections:
        return Problem(f"the keys of [{key}] do not fit together", remedy, file)
    return Problem(f"{key} = {repr(item['input'])[:80]} is not allowed", remedy, file)


def _hint(key: str, siblings: Iterable[str], model: type[BaseModel]) -> str:
    """Return the remedy for an unknown key: where it belongs, or what may have been meant."""
    for name, section in sections_of(model):
        if key in section.model_fields and key not in siblings:
            return f"It belongs under [{name}]"
    if key in model.model_fields and key not in siblings:
        return "It belongs at the top of the file, above the first section"
    return suggest(key.lower(), siblings)
