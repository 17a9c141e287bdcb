"""The circuit that a script defines. OpenDSS's engine works out its values, from statements that are written here.

A script can run programs, load libraries and write files. So the engine never sees it, but only the properties
that `vocabulary` lists as used, one by one.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gridrisk.files.formats.opendss import vocabulary
from gridrisk.files.formats.opendss.script import Parameter, Script, Statement, abbreviated
from gridrisk.files.size_limits import MAX_CONDUCTORS, MAX_STATEMENTS

Key = tuple[str, str]  # a class and a name, in small letters
_COUNTS = ("phases", "nphases", "nconds", "windings", "numsteps")
_IN_ANOTHER_FILE = re.compile(r'(?i)file\s*=|^\s*@|["\x00-\x1f]')
_FOR_THE_ENGINE = ("defaultbasefrequency", "basefrequency", "earthmodel", "allocationfactors", "cfactors")


@dataclass
class Element:
    """An object of the script. `given` has the last value of each property that the script states, by its full name.

    `operated` has, by terminal, the number of the edit that last opened or closed it. A fuse, relay, recloser or switch
    control has only terminal 1.
    """

    name: str
    statement: Statement
    given: dict[str, str] = field(default_factory=dict)
    open_terminals: set[int] = field(default_factory=set)
    operated: dict[int, int] = field(default_factory=dict)

    @property
    def is_enabled(self) -> bool:
        """Whether the script leaves it enabled."""
        return self.given.get("enabled", "y")[:1].lower() in ("y", "t")


class Circuit:
    """The elements that a script defines, with an OpenDSS engine that holds their electrical values.

    `found` counts the names that the script uses: under "classes", "commands" and "options", and each class's
    properties under that class.
    """

    def __init__(self, script: Script) -> None:
        import dss

        self.engine = dss.DSS.NewContext()
        self.elements: dict[Key, Element] = {}
        self.options: dict[str, str] = {}
        self.found: dict[str, Counter[str]] = defaultdict(Counter)
        self._error, self._active, self._edits = dss.DSSException, ("", ""), 0
        listed = self.engine.Executive
        self._commands = [listed.Command(number + 1).lower() for number in range(listed.NumCommands)]
        self._options = [listed.Option(number + 1).lower() for number in range(listed.NumOptions)]
        self._properties = property_names(self.engine)
        self._clear()
        for statement in script:
            self._follow(statement)

    def of_class(self, kind: str) -> Iterator[tuple[Element, Any]]:
        """Yield each element of a class, with the engine's view of it, which holds until the next is yielded."""
        for (own, name), element in self.elements.items():
            if own == kind:
                self.engine.ActiveCircuit.SetActiveElement(f"{kind}.{name}")
                yield element, self.engine.ActiveCircuit.ActiveCktElement

    def _clear(self) -> None:
        """Forget all elements, and all options but the base frequency, as OpenDSS's `clear` does."""
        self.elements.clear()
        self.found.clear()
        self.options = {"defaultbasefrequency": self.options.get("defaultbasefrequency", "60")}
        self.engine.Text.Command = "clear"
        self.engine.Text.Command = f'set defaultbasefrequency="{self.options["defaultbasefrequency"]}"'

    def _follow(self, statement: Statement) -> None:
        """Apply one statement to the circuit."""
        (name, word), *rest = statement.parameters
        if name:  # as in Line.main.length=2, or length=2 for the element of the statement before
            target, _, own = name.rpartition(".")
            self._edit(
                statement, self._key(statement, target) if target else self._active, [(own, word), *rest]
            )
            return
        verb = abbreviated(word.lower(), self._commands) or word[:40]
        self.found["commands"][verb] += 1
        target = rest[0][1] if rest else ""
        if verb in ("clear", "clearall"):
            self._clear()
        elif verb in ("set", "solve"):
            self._set(statement, rest)
        elif verb in ("more", "m", "~"):
            self._edit(statement, self._active, rest)
        elif verb == "new":
            self._edit(statement, self._new(statement, target), rest[1:])
        elif verb in ("edit", "select"):
            self._edit(statement, self._key(statement, target), rest[1:] if verb == "edit" else [])
        elif verb in ("enable", "disable"):
            keys = self._matching(statement, target[:-1] + ".") if target.endswith(".*") else None
            for key in [self._key(statement, target)] if keys is None else keys:
                self._edit(statement, key, [("enabled", "yes" if verb == "enable" else "no")])
        elif verb == "batchedit":
            for key in self._matching(statement, target):
                self._edit(statement, key, rest[1:])
        elif verb in ("open", "close"):
            self._operate(
                statement, self._key(statement, target), verb == "open", [value for _, value in rest[1:]]
            )

    def _key(self, statement: Statement, target: str) -> Key:
        """Return a target's class and name. Raise if it is undefined, and of a class that is used.

        A bare name takes the active element's class, and a circuit stands for ("vsource", "source").
        """
        kind, dot, name = target.lower().partition(".")
        key = ("vsource", "source") if kind == "circuit" else (kind, name) if dot else (self._active[0], kind)
        if key[0] in vocabulary.CLASSES.used and key not in self.elements:
            raise statement.error(f"{target!r} is not defined", "Define it before this line")
        return key

    def _matching(self, statement: Statement, target: str) -> list[Key]:
        """Return the elements of a class whose names match the target's regular expression."""
        kind, _, pattern = target.partition(".")
        try:
            fits = re.compile(pattern, re.IGNORECASE).search
        except re.error as error:
            raise statement.error(f"{pattern!r} is not a regular expression ({error})") from None
        return [key for key in self.elements if key[0] == kind.lower() and fits(key[1])]

    def _new(self, statement: Statement, target: str) -> Key:
        """Define the element that a `new` statement names, and return its class and name."""
        kind, _, name = target.partition(".")
        key = kind, own = kind.lower(), name.lower()
        if not re.fullmatch(r"[^\s\"'=,@]+", name):
            raise statement.error(f"{target[:80]!r} is not a class and a name", "Write it as Line.main")
        if kind in vocabulary.BRANCHES_NOT_READ:
            raise statement.error(f"the class {kind} is not read", "Replace it by a Transformer or a Line")
        if kind == "circuit":
            self.options["name"], key = name, ("vsource", "source")
        self.found["classes"][key[0]] += 1
        if key[0] in vocabulary.CLASSES.used and key not in self.elements:
            if key[0] in vocabulary.IN_ENGINE:
                self._send(statement, f'new "{kind}.{own}"')
            self.elements[key] = Element(name, statement)
        return key

    def _edit(self, statement: Statement, key: Key, parameters: list[Parameter]) -> None:
        """Record an element's properties, and pass those that are used to the engine."""
        self._active, self._edits = key, self._edits + 1
        if self._edits > MAX_STATEMENTS:
            raise statement.error(
                f"the script makes more edits than the limit of {MAX_STATEMENTS:,}", "Make fewer"
            )
        if key not in self.elements:
            return
        kind, element, names, position, sent = key[0], self.elements[key], self._properties[key[0]], -1, []
        for word, value in parameters:
            name = (
                abbreviated(word, names)
                if word
                else names[position + 1]
                if position + 1 < len(names)
                else None
            )
            if name is None:
                raise statement.error(f"a {kind} has no property {word or value!r}")
            position = names.index(name)
            if not value.strip():
                continue
            self.found[kind][name] += 1
            if name == "like":
                like = self.elements[self._key(statement, f"{kind}.{value}")].given
                element.given |= {own: text for own, text in like.items() if own != "enabled"}
            if kind in vocabulary.DEVICES and name in ("action", "state"):  # two words for one thing
                name, element.operated[1] = "state", self._edits
            element.given[name] = value
            if kind in vocabulary.IN_ENGINE and name in vocabulary.IN_ENGINE[kind].used and name != "enabled":
                sent.append(_checked(statement, name, value))
        if sent:
            self._send(statement, f'edit "{kind}.{key[1]}" {" ".join(sent)}')

    def _set(self, statement: Statement, parameters: list[Parameter]) -> None:
        """Record the options of a `set` statement, and pass on those that the engine needs."""
        for word, value in parameters:
            name = abbreviated(word, self._options) or word or value
            if "mark" not in name:  # as the options of plots are called
                self.found["options"][name] += 1
            if name in _FOR_THE_ENGINE:
                self._send(statement, f"set {_checked(statement, name, value)}")
            self.options[name] = value

    def _operate(self, statement: Statement, key: Key, opens: bool, numbers: list[str]) -> None:
        """Open or close a terminal. A command for just one conductor of several is not applied, and gets a warning."""
        if not all(number.isdecimal() for number in numbers):
            raise statement.error("a terminal and a conductor are given by their numbers")
        terminal, conductor = (int(number) for number in [*numbers, "0", "0"][:2])
        if key not in self.elements:
            return
        self.engine.ActiveCircuit.SetActiveElement(".".join(key))
        if conductor and self.engine.ActiveCircuit.ActiveCktElement.NumPhases > 1:
            self.found["commands"]["open or close, of one conductor"] += 1
            return
        element, self._edits = self.elements[key], self._edits + 1
        terminal = terminal or max(element.operated, key=element.operated.__getitem__, default=1)
        element.operated[terminal] = self._edits
        (element.open_terminals.add if opens else element.open_terminals.discard)(terminal)

    def _send(self, statement: Statement, command: str) -> None:
        """Give the engine a command, and raise its refusal at the statement's line."""
        try:
            self.engine.Text.Command = command
        except self._error as error:
            raise statement.error(f"OpenDSS refuses it ({' '.join(str(error).split())[:200]})") from None


def property_names(engine: Any) -> dict[str, list[str]]:
    """Return the properties of each class that is read, in the order in which values without a name fill them."""
    engine.Text.Command = "new circuit.sample"
    names = {}
    for kind in (*vocabulary.IN_ENGINE, *vocabulary.DEVICES):
        engine.Text.Command = (
            f"new {kind}.sample"
            + " switchedobj=line.sample" * (kind in vocabulary.DEVICES)
            + (" monitoredobj=line.sample" * (kind in ("fuse", "recloser", "relay")))
        )
        names[kind] = [name.lower() for name in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames]
    return names


def _checked(statement: Statement, name: str, value: str) -> str:
    """Return `name="value"` for the engine, or raise if the value names a file, ends its quotes or is a bad count."""
    value = re.sub(r'"([^"\']*)"', r"'\1'", value.replace("\t", " "))
    if _IN_ANOTHER_FILE.search(value):
        raise statement.error(
            f"{name} has a file, an unknown variable or a stray quote", "Write its values out"
        )
    if name in _COUNTS and not (
        re.fullmatch(r"\s*\d+\.?0*\s*", value) and 1 <= float(value) <= MAX_CONDUCTORS
    ):
        raise statement.error(
            f"{name} is {value[:40]!r}", f"Give a whole number up to the limit of {MAX_CONDUCTORS}"
        )
    return f'{name}="{value}"'
