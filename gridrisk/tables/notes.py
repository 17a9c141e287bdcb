"""The warnings and assumptions about a run, in words."""

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.simulation.engine.report import SearchReport
from gridrisk.simulation.engine.runner import OTHERS_MARGIN
from gridrisk.tables.wording import two_digit_percent

# Both thresholds trade a note that is needless against one that is missed. Chosen by judgement.
_MANY_ITEMS = 0.1  # of the loads or assets
_FEW_PASSES = 2  # mean draws of each pair of outages; with fewer, more than one pair in eight is left untried
_SEARCH = "The search for rare combinations of outages"
_MORE_WORK = "A larger max_samples, samples or max_minutes lets the search go on longer."
NOTHING_SEEN = Note(
    Code.NOTHING_SEEN, "No loss of load was seen. Each index is therefore known only by its upper bound."
)
SHARES_ROUGH = Note(
    Code.SHARES_ROUGH,
    "The network is so large that only some outages of each sample were examined: the assets' savings "
    "are unbiased, but their shares and the list of events are rough.",
)


def phases_cut_short(phases: list[str]) -> Note:
    """Return the warning that `max_minutes` ended these phases early."""
    return Note(
        Code.TIME_CAP,
        f"max_minutes ended these phases early: {'; '.join(phases)}. The figures are unbiased, but their digits depend "
        "on the machine's speed. Raise max_minutes to let them finish.",
    )


def search_warnings(search: SearchReport) -> list[Note]:
    """Return a warning if the search for cut sets ended too soon to be judged, or while it was still finding some."""
    if not search.is_judged:
        text = (
            f"{_SEARCH} ended after {search.solved:,} states, too soon to tell what it has missed. The errors may be "
            f"too small, so the run does not count as converged. {_MORE_WORK}"
        )
        return [Note(Code.SEARCH_CUT_SHORT, text)]
    if not search.is_saturated:
        text = (
            f"{_SEARCH} was still finding some that matter when it ended, after {search.solved:,} states. The errors "
            f"include an estimate of what it has missed, which is too small if it was far from done. {_MORE_WORK}"
        )
        return [Note(Code.SEARCH_UNSATURATED, text)]
    return []


def unsettled_items(search: SearchReport) -> list[Note]:
    """Return a warning if the search settled the system's indices, but not those of many loads or assets."""
    text = (
        f"{_SEARCH} settled the system's indices, but its last round still added to {100 * search.changed_items:.0f} % "
        "of the loads or assets. Their figures may be low, beyond their errors. A smaller rel_error lets it go on "
        "longer."
    )
    return (
        [Note(Code.SEARCH_UNSATURATED, text)]
        if search.is_saturated and search.changed_items > _MANY_ITEMS
        else []
    )


def search_reach(search: SearchReport) -> list[Note]:
    """Return notes on the pairs and triples of outages that the search has not tried."""
    texts = []
    if search.pair_passes < _FEW_PASSES:
        texts.append(
            "Besides the outages that border each part of the grid, the search for rare combinations tried "
            f"{_tried(search.pair_passes)} of all pairs of network outages. The errors allow for the rest."
        )
    if search.triple_passes < _FEW_PASSES:
        texts.append(
            "Sets of three or more network outages were sought around each part of the grid and near known losses; "
            f"{_tried(search.triple_passes)} of all triples were tried at random. A rare set that lies far apart and "
            "overloads the grid may be missing, so the indices may be slightly low."
        )
    if search.ac_pair_passes is not None and search.ac_pair_passes < _FEW_PASSES:
        texts.append(
            f"Rare combinations of outages were sought under DC flow. Under AC flow {_tried(search.ac_pair_passes)} of "
            "all pairs were tried, so a rare pair that breaks only a limit of voltage may be missing from the "
            "indices and their errors."
        )
    return [Note(Code.SEARCH_REACH, text) for text in texts]


def _tried(passes: float) -> str:
    """Return as text the percentage of sets that random draws reach, if each is drawn `passes` times on average."""
    return f"about {-100 * np.expm1(-passes):.2g} %"


def rare_events_unmet(share: float, is_weighted: bool) -> Note:
    """Return the warning that this share of the variance is for events which the samples have hardly met."""
    by_sampling = (
        'Use method = "sampling" with variance_reduction = "auto", which aims at them, or run longer.'
    )
    return Note(
        Code.RARE_EVENTS_UNMET,
        f"Most of the error, {100 * share**0.5:.0f} % of it, is for rare combinations of outages that so short "
        f"a run seldom meets. {_MORE_WORK if is_weighted else by_sampling}",
    )


def imprecise(label: str, rel_error: float) -> Note:
    """Return the warning that an index is far less precise than `rel_error` asks."""
    return Note(
        Code.SAMPLE_CAP,
        f"The relative error of {label} is {two_digit_percent(rel_error)}, more than {OTHERS_MARGIN} times rel_error. "
        "Raise max_samples.",
    )


def unsolved_states(states: float, share: float | None) -> Note:
    """Return the warning for states that defeat the solvers, which have this share of EENS if that is known."""
    part = "" if share is None else f", which makes up {two_digit_percent(share)} of EENS"
    return Note(
        Code.STATES_UNSOLVED,
        f"No solver could settle {states:.0f} states, even on retrying. All their load counts as lost{part}. Check "
        "phase shifts and very small reactances.",
    )


def unseen_loads(loads: pd.DataFrame) -> list[Note]:
    """Return a note on the loads at which no sample showed a loss, though one may occur."""
    unseen = loads[(loads["eens_mwh_per_year"] == 0) & (loads["eens_mwh_per_year_ci95_high"] > 0)]
    names = some_of(unseen["element"] + ":" + unseen["index"].astype(str))
    text = f"No sample showed a loss at {names}: the indices count none, and `loads` has upper bounds."
    return [Note(Code.LOADS_UNSEEN, text)] if len(unseen) else []


def switching_unproven(states: float) -> Note:
    """Return the warning that the best switching plan was not proven in so many states."""
    return Note(
        Code.SWITCHING_UNPROVEN,
        f"In {states:,.0f} states an area could be split between its ties in too many ways to try them all. The best "
        "plan that was found is used, so their lost load may be a little high.",
    )


def singles_sampled(sampled: int, outages: int) -> Note:
    """Return the note that so many of the single outages are sampled, and not summed exactly."""
    return Note(
        Code.SINGLES_SAMPLED,
        f"{sampled:,} of {outages:,} single outages are sampled, not summed exactly: what they cost depends on "
        "the hour, they are too many, or they seldom come alone.",
    )
