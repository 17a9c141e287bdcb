"""The public surface as lines of text. Each line is one promise."""

import dataclasses
import enum
import inspect

import typer
from pydantic import BaseModel

import gridrisk as gr
from gridrisk import lifetime
from gridrisk.cli import app
from gridrisk.settings.validation import sections_of

_ONLY_RETURNED = ("Result", "Comparison", "Outlook", "Plan")


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name not in ("self", "cls"):
            place = f" at {position}" * (parameter.kind is parameter.POSITIONAL_OR_KEYWORD)
            is_plain = isinstance(parameter.default, bool | int | float | str | None)
            default = (
                ""
                if parameter.default is parameter.empty
                else f" = {parameter.default!r}"
                if is_plain
                else " = ..."
            )
            yield f"{name}({parameter.name}{place}{default})"


def _fields(name, model):
    for key, field in model.model_fields.items():
        yield f"{name}.{key}" + (
            ""
            if field.is_required()
            else f" = {field.default!r}"
            if field.default_factory is None
            else " = ..."
        )


def _members(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _parameters(name, thing)
    elif issubclass(thing, enum.Enum):
        yield from (f"{name}.{member.name}" for member in thing)
    elif issubclass(thing, BaseModel):
        yield from _fields(name, thing)
    elif name in _ONLY_RETURNED:
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing) if field.name[0] != "_")
    elif dataclasses.is_dataclass(thing):
        yield from _parameters(name, thing)
    if inspect.isclass(thing):
        for key, member in inspect.getmembers(thing, inspect.isfunction):
            if not key.startswith(("_", "model_")) and member.__module__.startswith("gridrisk"):
                yield f"{name}.{key}()"
                yield from _parameters(f"{name}.{key}", member)


def public_surface():
    lines = [line for name in gr.__all__ for line in _members(name, getattr(gr, name))]
    lines += [
        line for name in lifetime.__all__ for line in _members(f"lifetime.{name}", getattr(lifetime, name))
    ]
    lines += [line for name, section in sections_of(gr.Study) for line in _fields(f"[{name}]", section)]
    for name, command in typer.main.get_command(app).commands.items():
        lines.append(f"gridrisk {name}")
        lines += [
            f"gridrisk {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-"
        ]
    return sorted(set(lines))
