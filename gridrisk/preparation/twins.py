"""The parallel lines of which nothing in a study says whether they fail together."""

from collections.abc import Sequence

from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.circuits import Circuits, Group
from gridrisk.inputs.gather import Inputs
from gridrisk.settings.dependence import TYPICAL_PARALLEL_SHARE

_TELLING_TRIPS = 3  # a log in which so many joint trips were due, and none came, speaks for independence


def independent_twins(
    inputs: Inputs, assets: Sequence[Asset], conditions: Sequence[Condition]
) -> tuple[Circuits, list[Group]]:
    """Return the fleet's circuits, and the groups that have no common mode, no [dependence] and no telling log."""
    circuits = Circuits(inputs.net, assets, conditions)
    groups = [] if inputs.study.dependence else circuits.without_common_mode(["line"])
    if groups and (updates := inputs.tables.get("rate_updates")) is not None:
        logged = updates.set_index("id")["failures"].to_dict()
        failures = sum(logged.get(assets[n].id, 0) for group in groups for n in circuits.positions(group))
        is_coarse = any(note.code == Code.INDEPENDENCE_ASSUMED for note in inputs.warnings)
        if TYPICAL_PARALLEL_SHARE * failures / 2 >= _TELLING_TRIPS and not is_coarse:
            return circuits, []
    return circuits, groups


def independence_note(inputs: Inputs) -> list[Note]:
    """Return the assumption, for every kind of study, that such lines fail independently."""
    if not (count := len(independent_twins(inputs, inputs.assets, inputs.conditions)[1])):
        return []
    text = f"Parallel lines fail independently (groups of them: {count:,}). [dependence] makes some outages joint."
    return [Note(Code.METHOD, text)]
