"""Supply by feeder, and the customers who are served worst."""

import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, number, percent, table
from gridrisk.report.summary import EENS, load_labels, value_of
from gridrisk.tables.data import ResultData

ORDER = 45
_SAIDI, _SAIFI, _MAIFI = "saidi_h_per_year", "saifi_per_year", "maifi_per_year"
# The rows shown at first, and those kept for searching. More tell more, on a larger page. Chosen by judgement.
_SHOWN, _MAX_WORST_SERVED = 10, 200


def build(result: ResultData) -> Section | None:
    """Return the section, if load is lost, and there are several feeders or SAIDI is above zero."""
    feeders = result.tables.get("feeders")
    if feeders is None or not value_of(result, EENS) > 0:
        return None
    by_customers = {_SAIFI: "SAIFI, /yr", _SAIDI: "SAIDI, h/yr"}
    by_customers |= {_MAIFI: "MAIFI, /yr"} if value_of(result, _MAIFI) > 0 else {}
    by_loads = {"lolf_per_year": "Events a year"} if _SAIDI not in feeders else {}
    headers = {"feeder": "Feeder", "customers": "Customers", EENS: "EENS, MWh/yr"} | by_customers | by_loads
    blocks: list[Block] = []
    if len(feeders) > 1:
        blocks += [
            _chart(feeders),
            table(feeders, headers | {"worst_load": "Worst-served load"}, shown=_SHOWN),
        ]
    if value_of(result, _SAIDI) > 0:
        blocks += _worst_served(result, by_customers)
    return Section("Feeders", blocks) if blocks else None


def _chart(feeders: pd.DataFrame) -> Chart:
    """Return bars of the worst feeders: by SAIDI if it is known, and else by EENS."""
    name, axis = (
        (_SAIDI, "SAIDI, hours a year") if _SAIDI in feeders else (EENS, "Energy not served, MWh a year")
    )
    worst = feeders.nlargest(_SHOWN, name)
    caption = f"The worst {len(worst)} of {len(feeders):,} feeders." if len(feeders) > _SHOWN else ""
    return Chart(charts.bars(worst["feeder"], worst[name], worst[f"{name}_std_error"], axis), caption)


def _worst_served(result: ResultData, headers: dict[str, str]) -> list[Block]:
    """Return the sentence and the table on the customers with the highest SAIDI."""
    loads = result.loads[result.loads["customers"] > 0].sort_values(_SAIDI, ascending=False, kind="stable")
    mean_h, worst = value_of(result, _SAIDI), loads.head(_MAX_WORST_SERVED)
    sentence = (
        f"The worst-served customers are without supply for {number(loads[_SAIDI].iloc[0])} hours a year, against "
        f"{number(mean_h)} on average."
    )
    if beyond := loads.loc[loads[_SAIDI] > 2 * mean_h, "customers"].sum():
        sentence += f" {percent(beyond / loads['customers'].sum())} of all customers have more than twice the average."
    headers = {"label": "Load", "feeder": "Feeder", "customers": "Customers"} | headers
    return [
        sentence,
        table(worst.assign(label=load_labels(worst)), headers, "The worst-served customers.", 5),
    ]
