"""One cause that takes out several elements at once: circuits on one tower, a whole substation."""

import re
from dataclasses import replace
from typing import Any, ClassVar

from pydantic import Field, field_validator

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.component import Component

_MEMBER = re.compile(r"([a-z][a-z0-9_]*):([0-9]+)")


class CommonMode(Component):
    """A fault shared by the element that it sits on and by all `members`.

    It comes on top of the elements' own failures, which have rows of their own.
    """

    kind: ClassVar[str] = "common_mode"

    members: str = Field(description='elements that fail together, as "line:3 line:4" or "substation:5"')
    units: int = Field(1, ge=1, le=1, description="always 1: the group fails as a whole")

    @field_validator("members", mode="before")
    @classmethod
    def _tidy_members(cls, value: Any) -> str:
        """Return the members as one text, such as "line:3 line:4", and refuse any other form of name."""
        text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        words = re.sub(r"\s*:\s*", ":", re.sub("[,;]", " ", text.lower())).split()
        unclear = [repr(word) for word in words if not _MEMBER.fullmatch(word)]
        if unclear or not words:
            found = f"{some_of(unclear)} is not of the form table:index" if unclear else "there is no member"
            raise InputError(Problem(found, 'Write, for example, "line:3 line:4" or "substation:5"'))
        return " ".join(words)

    def places(self) -> list[tuple[str, int]]:
        """Return the members as (table, index), each once."""
        return list(dict.fromkeys((table, int(index)) for table, index in _MEMBER.findall(self.members)))

    def condition(self, service: Service) -> Condition:
        own = super().condition(service)
        modes = replace(own.modes[0], name="common_mode"), *own.modes[1:]
        modes = tuple(replace(mode, also=tuple(self.places()), origin="joint") for mode in modes)
        reason = f"one cause for {some_of(self.members.split(), 4)}"
        return replace(own, modes=modes, reason=f"{reason}; {own.reason}" if own.reason else reason)
