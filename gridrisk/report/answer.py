"""A result in plain words: what the risk is, how sure that is, and what to do."""

from gridrisk.core.indices import Risk
from gridrisk.core.notes import Code, code_of
from gridrisk.report.blocks import number, once_in_years, percent, two_digits
from gridrisk.report.summary import (
    EENS,
    assumed_sentence,
    currency,
    is_ranking_rough,
    real_assets,
    shared_index,
    value_of,
)
from gridrisk.tables.data import INTACT_ID, PLANNED_ID, ResultData
from gridrisk.tables.wording import in_range, range_of, rounded_like

_RENEWED, _SAVED = "eens_saved_by_replacement_mwh_per_year", "eens_saved_mwh_per_year"
# A lower threshold gives advice more often, even where it would change little. Chosen by judgement.
_WORTH_SAYING = 0.02  # of the risk


def main_sentence(result: ResultData) -> str:
    """Return the sentence that gives EENS with its range or interval; empty if the result has no EENS."""
    if EENS not in result.indices.index:
        return ""
    row = result.indices.loc[EENS]
    if row["value"] == 0:
        bound = f": energy not served is below {number(row['ci95_high'])} MWh a year, with 95 % confidence"
        return f"No loss of load was {'seen' + bound if row['ci95_high'] > 0 else 'found'}."
    if ends := range_of(result, EENS):
        low, high = (in_range(end, *ends) for end in ends)
        return f"In an average year, {low} to {high} MWh is not served; {about(result, EENS)} at the rates as given."
    low, high = (about(result, EENS, end) for end in ("ci95_low", "ci95_high"))
    interval = f" (95 % interval: {low} to {high})" * (low != high)
    return f"In an average year, {about(result, EENS)} MWh is not served{interval}."


def answer(result: ResultData) -> dict[str, str]:
    """Return the paragraphs that follow the main sentence, by heading."""
    parts = {
        "The risk": (_part_of_demand(result), _frequency(result), _customers(result), _cost(result)),
        "How sure": (_range(result), assumed_sentence(result), _constant_load(result)),
        "What to do": (_largest_shares(result), _first_step(result), _data_to_get(result)),
    }
    return {heading: text for heading, said in parts.items() if (text := " ".join(filter(None, said)))}


def about(result: ResultData, index: str, end: str = "value") -> str:
    """Return an index as text, to the digits that its range or its error supports, and to about three at most.

    `end` chooses the column: "value", "ci95_low" or "ci95_high".
    """
    row = result.indices.loc[index]
    if ends := range_of(result, index):
        return in_range(row[end], *ends)
    return rounded_like(row[end], row["value"], max(row["std_error"], abs(row["value"]) / 10))


def _part_of_demand(result: ResultData) -> str:
    """Return the sentence that gives EENS as a share of demand; empty if that is a millionth or less."""
    part = value_of(result, EENS) / (result.diagnostics.get("demand_mwh_per_year") or float("inf"))
    return f"The loss is {100 * part:.2g} % of demand." if part > 1e-6 else ""


def _frequency(result: ResultData) -> str:
    """Return the sentence on how often load is lost, and for how long; empty if that is not known."""
    if value_of(result, "lolp") > 0.999:
        return "Some load is without supply all year round."
    per_year = value_of(result, "lolf_per_year")
    if not (per_year > 0 and value_of(result, "lold_h") > 0):
        return ""
    often = f"{two_digits(per_year)} times a year" if per_year > 0.5 else once_in_years(per_year)
    return f"Load is lost somewhere about {often}, for {_duration(value_of(result, 'lold_h'))} on average."


def _duration(hours: float) -> str:
    """Return a duration in words to two digits, in minutes if it is under 1.5 hours."""
    amount, unit = (two_digits(60 * hours), "minute") if hours < 1.5 else (two_digits(hours), "hour")
    return f"{amount} {unit}{'s' * (amount != '1')}"


def _customers(result: ResultData) -> str:
    """Return the sentence that gives SAIDI; empty unless that is above zero."""
    hours = value_of(result, "saidi_h_per_year")
    return f"The average customer is without supply for {_duration(hours)} a year." if hours > 0 else ""


def _cost(result: ResultData) -> str:
    """Return the sentence on the yearly cost of the risk; empty unless that is above zero."""
    if not value_of(result, "cost_per_year") > 0:
        return ""
    causes = "Interruptions"
    if Risk.INSTABILITY in result.risks:
        causes = "Lost load and synchronism" if Risk.LOST_LOAD in result.risks else "Losses of synchronism"
    return f"{causes} cost {about(result, 'cost_per_year')} {currency(result)}".rstrip() + " a year."


def _range(result: ResultData) -> str:
    """Return the sentences on the sampling error, and on whether doubt about rates is covered."""
    if not value_of(result, index := EENS if EENS in result.indices.index else "instability_per_year") > 0:
        return ""
    error = float(result.indices["std_error"][index]) / value_of(result, index)
    sampling = f"The sampling error is {percent(error)}" if error > 0 else "There is no sampling error"
    if range_of(result, EENS):
        return f"The range holds nine in ten outcomes, given how well rates and repair times are known. {sampling}."
    return f"{sampling}. That does not cover doubt about rates and repair times."


def _constant_load(result: ResultData) -> str:
    """Return the sentence that load is taken as constant, if it is."""
    is_constant = Code.CONSTANT_LOAD in map(code_of, result.assumptions)
    return "Load is taken as constant all year." if is_constant else ""


def _first_step(result: ResultData) -> str:
    """Return the sentence on the asset that would save most. A plan has its own advice, and gets none."""
    assets, total = real_assets(result), value_of(result, EENS)
    if "plan" in result.tables or not total > 0 or is_ranking_rough(result):
        return ""
    steps = {
        _RENEWED: "Replacing {} would save most, about {} MWh a year; a plan weighs that against its price.",
        _SAVED: "If {} never failed, about {} MWh a year would be saved.",
    }
    for column, text in steps.items():
        if column in assets and assets[column].max() > _WORTH_SAYING * total:
            best = assets.nlargest(1, column).iloc[0]
            return text.format(best["id"], two_digits(best[column]))
    return ""


def _data_to_get(result: ResultData) -> str:
    """Return the sentence on which uncertain rate or repair time widens EENS's range most; empty with no range."""
    drivers = result.tables.get("uncertainty_drivers")
    if drivers is None or drivers.empty or not range_of(result, EENS):
        return ""
    return f"Better data on {drivers['figure'].iloc[0]} would narrow the range most."


def _largest_shares(result: ResultData) -> str:
    """Return the sentences on which assets carry most of the risk."""
    index = shared_index(result)
    if index is None:
        return ""
    assets, total = real_assets(result), value_of(result, index)
    sentences = [
        f"{subject} accounts for {percent(share / total)} of the risk."
        for subject, row in (("The intact network", INTACT_ID), ("Planned maintenance", PLANNED_ID))
        if (share := result.assets.loc[result.assets["id"] == row, index].sum()) > 0
    ]
    top = assets[assets[index] > 0].nlargest(3, index)
    if is_ranking_rough(result):
        sentences.append("There are too few samples to say which assets matter most.")
    elif len(top):
        *first, last = map(str, top["id"])
        names = f"{', '.join(first)} and {last}, carry" if first else f"{last}, carries"
        count = ("One", "Two", "Three")[len(first)]
        subject = f"{count} of the {len(assets):,} assets" if len(assets) > 1 else "The only asset"
        sentences.append(f"{subject}, {names} {percent(top[index].sum() / total)} of the risk.")
    return " ".join(sentences)
