"""The reason for each work in a plan, in words: the asset's condition, the outage that it causes, and the money."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import stacked_states
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import some_of
from gridrisk.equipment.base import Condition
from gridrisk.fleet.adjustments import EXTERNAL
from gridrisk.grid.outages import UP
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.paired.sampler import LossStates
from gridrisk.tables.wording import significant

# These trade the detail of a reason against its length and the time for it. Chosen by judgement.
_MAX_STATES = 12  # of an asset's costliest that are solved again; more would hardly change the words
_NAMED_LOADS = 3
_SOUND_CHANCE = 2 / 3  # of paying; a work below it is said to be marginal
NO_LOSS_SEEN = "No loss of supply was seen to follow from its failures."


def rounded(amount: float, digits: int = 2) -> str:
    """Return a number as text, to so many significant digits and with no exponent."""
    short = significant(amount, digits)
    return f"{short:,.0f}" if abs(short) >= 100 else np.format_float_positional(short, trim="-")


def in_currency(currency: str, amount: float) -> str:
    """Return an amount of money to three digits, with its currency if it has one."""
    return f"{rounded(amount, 3)} {currency}".strip()


def condition_sentence(before: Condition, after: Condition, today: Condition, year: str) -> str:
    """Return what drives an asset's failures, and how often it fails without and with the work in that year."""
    wear = "" if today.wear is None else f"Its wear today is {today.wear:.2f}: "
    driver = wear + today.reason if wear else today.reason[:1].upper() + today.reason[1:]
    changes = [
        words.format(rounded(getattr(before, name)), rounded(getattr(after, name)))
        for name, words in (
            ("all_failures_per_year", "its failures from {} to {} a year"),
            ("stuck_probability", "its chance of failing to open from {} to {}"),
            ("sf6_leak_kg_per_year", "its SF6 leak from {} to {} kg a year"),
            ("running_cost_per_year", "its running cost from {} to {} a year"),
        )
        if getattr(after, name) < getattr(before, name)
    ]
    return f"{driver}." * bool(driver) + f" In {year} the work lowers {', and '.join(changes)}." * bool(
        changes
    )


def money_sentence(work: Mapping[Any, Any], figures: Mapping[str, Any]) -> str:
    """Return the sentence on what one row of the works' table saves, against its price."""
    money = partial(in_currency, figures["currency"])
    span = f"Over {figures['horizon_years']} year{'s' * (figures['horizon_years'] != 1)}, discounted,"
    removed, is_money = work["risk_removed_in_plan"], figures["measure"] == "cost"
    risk = f"{money(removed)} of {'risk' if figures['with_instability'] else 'lost load'}"
    risk = risk if is_money else f"{rounded(removed)} MWh of lost load"
    if "net_benefit" not in work:
        return f"{span} it saves {risk}, for {money(work['cost'])}."
    after = "in the years after"
    if pd.notna(work["due_again_year"]):
        due = int(work["date"][:4]) + work["due_again_year"] - work["year"]
        after = f"by a later replacement, due in {due}, net of its price"
    parts = {"of repairs and upkeep": work["asset_cost_saved"], after: work["life_gained"]}
    saved = [risk, *(f"{money(amount)} {words}" for words, amount in parts.items() if amount > 0)]
    listed = f"{', '.join(saved[:-1])} and {saved[-1]}" if saved[1:] else risk
    costs = [f"a price of {money(work['present_cost'])}"]
    costs += [f"{money(-amount)} more {words}" for words, amount in parts.items() if amount < 0]
    verdict = "a net gain" if work["net_benefit"] >= 0 else "a net loss"
    balance = f"{verdict} of {money(abs(work['net_benefit']))}"
    chance = work["chance_of_paying"]
    doubt = f" It pays with a chance of only {100 * chance:.0f} %, so review it before committing money."
    is_marginal = work["net_benefit"] >= 0 and chance < _SOUND_CHANCE
    return f"{span} it saves {listed}, against {' and '.join(costs)}: {balance}." + doubt * is_marginal


class OutageStories:
    """The sentences on which outage of an asset costs most, and whom, from one year's stored loss states."""

    def __init__(self, prepared: Prepared, losses: LossStates) -> None:
        self._assets, self._model, self._consequences = (
            prepared.fleet.assets,
            prepared.model,
            Consequences(prepared.model),
        )
        singles = np.flatnonzero(losses.by_outage > 0)
        self._states = stacked_states([losses.states, singles[:, None].astype(np.int32)])
        self._hours = np.append(losses.hours, np.full(len(singles), prepared.model.grid.peak_hour))
        self._worth = np.append(losses.value * losses.count, losses.by_outage[singles])
        order = np.argsort(-self._worth, kind="stable")[: np.sum(self._worth > 0)]
        self._states, self._hours, self._worth = self._states[order], self._hours[order], self._worth[order]

    def sentence(self, asset: int) -> str:
        """Return the sentence for one asset; nothing if no loss was seen to follow from its failures."""
        outages, causes = self._model.outages, self._model.outages.causes
        own = np.flatnonzero(causes.asset == asset)
        involved = np.searchsorted(causes.start, own, side="right") - 1
        incidents = [outages.incidents[n] for n in outages.incident[involved]]
        is_removable = np.array([each.asset != asset or each.mode != EXTERNAL for each in incidents], bool)
        own, involved = own[is_removable], involved[is_removable]
        otherwise = np.append(np.arange(len(outages)), UP)
        otherwise[involved] = causes.otherwise[own]
        rows = np.flatnonzero(np.isin(self._states, involved).any(axis=1))[:_MAX_STATES]
        states, hours = self._states[rows], self._hours[rows]
        lost_mw = self._lost_mw(states, hours)
        added_mw = np.maximum(lost_mw - self._lost_mw(otherwise[states], hours), 0)
        worth = self._worth[rows] * added_mw.sum(axis=1) / np.maximum(lost_mw.sum(axis=1), 1e-300)
        if not worth.any():
            return ""
        outage = states[np.arange(len(rows)), np.isin(states, involved).argmax(axis=1)]
        by_incident: Counter[int] = Counter()
        for incident, each in zip(outages.incident[outage].tolist(), worth.tolist(), strict=True):
            by_incident[incident] += each
        row = int(np.argmax(worth * (outages.incident[outage] == by_incident.most_common(1)[0][0])))
        event = self._event(asset, int(outage[row])) + self._overlap_words(
            states[row], int(hours[row]), int(outage[row])
        )
        cut = f"{rounded(added_mw[row].sum())} MW at {self._loads(added_mw[row])}"
        return f"Its costliest case is {event}, which cuts {cut}."

    def _lost_mw(self, states: Ints, hours: Ints) -> Floats:
        """Return the MW lost in these states at these hours, by state and demand."""
        if not len(states):
            return np.zeros((0, len(self._model.grid.demands)))
        return self._consequences.evaluate(states.astype(np.int32), hours).lost_mw.toarray()

    def _event(self, asset: int, outage: int) -> str:
        """Return the words for an asset's part in an outage: its own failure, or its failing to open."""
        incident = self._model.outages.incidents[self._model.outages.incident[outage]]
        if incident.asset != asset:
            return f"failing to open on a fault of {self._assets[incident.asset].id}"
        stuck = " and ".join(self._assets[breaker].id for breaker in incident.stuck)
        mode = "an outage" if incident.mode == "fault" else f"its {incident.mode.replace('_', ' ')}"
        return mode + f" with {stuck} stuck" * bool(stuck)

    def _overlap_words(self, state: Ints, hour: int, outage: int) -> str:
        """Return the words for the other outages of a state without which it would lose less."""
        others = state[(state != UP) & (state != outage)]
        variants = np.vstack([state, *(np.where(state == other, UP, state) for other in others)])
        whole_mw, *without_mw = self._lost_mw(variants, np.full(len(variants), hour)).sum(axis=1)
        incidents = self._model.outages.incident[others[np.array(without_mw) < whole_mw * (1 - 1e-6)]]
        names = [self._assets[self._model.outages.incidents[n].asset].id for n in incidents]
        return (
            f" while {some_of(names, _NAMED_LOADS)} {'is' if len(names) == 1 else 'are'} out" if names else ""
        )

    def _loads(self, added_mw: Floats) -> str:
        """Return the names of the loads that lose most, with the number of customers hit."""
        demands = self._model.grid.demands
        hit = np.argsort(-added_mw, kind="stable")[: np.sum(added_mw > 1e-6 * added_mw.sum())]
        names = some_of(
            (demands.name[n] or f"{demands.table[n]}:{demands.index[n]}" for n in hit), _NAMED_LOADS
        )
        customers = demands.customers[hit].sum()
        return names + f" ({customers:,.0f} customer{'s' * bool(customers != 1)})" * bool(customers)
