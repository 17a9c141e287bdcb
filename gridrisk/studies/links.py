"""The table of DC links, and what a run must say about them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.files.table_header import text_of
from gridrisk.grid.link_figures import MAX_STATES, Link, links_of, transfer_costs
from gridrisk.preparation.model import Prepared

# A lower threshold warns of states left out more often, even where they hardly matter. Chosen by judgement.
_WORTH_SAYING = 1e-3  # of a link's unavailability


def link_tables(prepared: Prepared) -> tuple[dict[str, pd.DataFrame], list[Note], list[Note]]:
    """Return {"links": table}, the warnings and the assumptions; all empty if the grid has no DC link."""
    fleet = replace(prepared.fleet, conditions=tuple(prepared.mean_conditions()))
    prepared = replace(prepared, fleet=fleet)
    if not (links := links_of(prepared.model.grid, fleet.assets, fleet.conditions)):
        return {}, [], []
    rows = [_place(link, prepared) | _figures(link, prepared) for link in links]
    labels = [row["name"] or f"{row['element']}:{row['index']}" for row in rows]

    def notes(code: Code, text: str, applies: list[bool]) -> list[Note]:
        named = [label for label, is_so in zip(labels, applies, strict=True) if is_so]
        return [Note(code, f"{some_of(named)}: {text}")] * bool(named)

    warnings = notes(
        Code.LIMIT_MISSING,
        "it has no rating, so its lost transfer is in no cost. Give its converters a max_p_mw.",
        [link.price_per_mwh is not None and np.isnan(link.scheme.rating_mw) for link in links],
    )
    warnings += notes(
        Code.ELEMENT_SIMPLIFIED,
        f"only its {MAX_STATES:,} likeliest states are counted, so its unavailability may be too low by up to "
        f"{max(link.probability_left_out for link in links):.2g}.",
        [link.probability_left_out > _WORTH_SAYING * sum(link.unavailability) + 1e-12 for link in links],
    )
    assumptions = notes(
        Code.COST_UNPRICED,
        "the transfer that its outages lose is in no cost. Give lost_transfer_per_mwh in the fleet.",
        [link.price_per_mwh is None and sum(link.unavailability) > 0 for link in links],
    )
    spread = [
        a.id
        for a in fleet.assets
        if getattr(a.equipment, "maintenance_interval_years", None) not in (None, 1)
    ]
    if spread and prepared.inputs.study.simulation.method == "sequential":
        text = (
            f"{some_of(spread)}: every simulated year has one planned outage, with the mean year's hours. Mean energy "
            "and hours allow for the interval; the number and length of interruptions, and bad years, do not."
        )
        assumptions.append(Note(Code.ELEMENT_SIMPLIFIED, text))
    return {"links": pd.DataFrame(rows)}, warnings, assumptions


def _place(link: Link, prepared: Prepared) -> dict[str, Any]:
    """Return the `element`, `index` and `name` of a link's row. A DC grid is named after its converters' AC buses."""
    grid, rows = prepared.model.grid, link.scheme.rows
    element, index = str(grid.links.table[rows[0]]), int(grid.links.index[rows[0]])
    nodes = dict.fromkeys(node for node in grid.links.from_node[rows] if grid.nodes.table[node] == "bus")
    named = [(element, index)] if element == "dcline" else [("bus", grid.nodes.index[node]) for node in nodes]
    names = (prepared.inputs.net[table].get("name", {}).get(own) for table, own in named)
    return {"element": element, "index": index, "name": " - ".join(text_of(n) for n in names if pd.notna(n))}


def _figures(link: Link, prepared: Prepared) -> dict[str, float]:
    """Return a link's availability, forced outages, and lost transfer with its cost."""
    (forced, scheduled), rating_mw = link.unavailability, link.scheme.rating_mw
    cost = transfer_costs([link], prepared.fleet.assets, prepared.fleet.conditions).sum()
    is_priced = link.price_per_mwh is not None and np.isfinite(rating_mw)
    return {
        "rating_mw": rating_mw,
        "forced_energy_unavailability": forced,
        "scheduled_energy_unavailability": scheduled,
        "energy_availability": 1 - forced - scheduled,
        "forced_outages_per_year": link.forced_outages_per_year,
        "lost_transfer_mwh_per_year": (forced + scheduled) * rating_mw * HOURS_PER_YEAR,
        "lost_transfer_cost_per_year": cost if is_priced else np.nan,
    }
