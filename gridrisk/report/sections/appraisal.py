"""Options side by side, and the risk against the money spent on them."""

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, percent, table
from gridrisk.tables.data import ResultData

ORDER = 11


def build(result: ResultData) -> Section | None:
    options, figures = result.tables.get("appraisal"), result.diagnostics.get("appraisal")
    if options is None or figures is None:
        return None
    money, unit = (f", {figures[name]}".removesuffix(", ") for name in ("currency", "unit"))
    headers = {
        "option": "Option",
        "chosen": "Chosen",
        "cost": f"Cost{money}",
        "eens_saved_mwh_per_year": "Saves alone, MWh/yr",
        "saidi_change_h_per_year": "Change in SAIDI, h/yr",
        "net_present_value": f"Net present value alone{money}",
        "pays": "Chance that it pays",
        "net_present_value_in_set"
        if "net_present_value" in options
        else "risk_removed_in_set": f"Adds to the set{unit}",
    }
    if "chance_of_paying" in options:
        options = options.assign(pays=options["chance_of_paying"].clip(upper=0.999).map(percent))
    options = options.sort_values(["chosen", "risk_removed"], ascending=False, kind="stable")
    caption = (
        "Savings are against today, and do not add up. The last column is what the chosen set gains by having the "
        f"option, over {figures['horizon_years']} years and discounted at {figures['discount_percent_per_year']:g} %."
    )
    blocks: list[Block] = [table(options, headers, caption, shown=12)]
    if len(curve := result.tables["appraisal_curve"]) > 1:
        chart = charts.figure(f"Money spent{money}", f"Discounted risk left{unit}", 300)
        chart.add_scatter(
            x=curve["spent"].tolist(),
            y=curve["risk"].tolist(),
            error_y=charts.whiskers(curve["risk"], curve["risk_std_error"]),
            text=[
                charts.label(charts.shortened(name, 24)) for name in curve["option"].fillna("").astype(str)
            ],
            mode="lines+markers+text",
            textposition="top center",
            cliponaxis=False,
            line={"color": charts.BLUE},
        )
        chart.update_layout(
            xaxis={"exponentformat": "none"}, yaxis={"rangemode": "tozero", "exponentformat": "none"}
        )
        blocks.append(Chart(chart, "The risk as the chosen options are added, with 95 % intervals."))
    return Section("Options", blocks, figures["summary"])
