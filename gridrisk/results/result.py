"""The outcome of a study."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.tables.data import ResultData
from gridrisk.tables.wording import with_error

_SEQUENTIAL = 'losses of load, from method = "sequential"'


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """Indices for the system, the loads and the assets. A column `x` has its standard error in `x_std_error`.

    Attributes:
        indices: By name, with the columns value, std_error, ci95_low, ci95_high and unit.
        loads: A row for each load point.
        assets: A row for each asset, with its share of the risk and what preventing its failures would save.
        events: The combinations of outages that lose most energy.
        tables: Whatever else the method gives, by name.
        samples: The states or years that were drawn.
        converged: Whether `rel_error` was reached, with errors that can be trusted.
        stop: "rel_error", "samples", "max_samples", "max_minutes" or "interrupted".
        warnings: What may make the numbers wrong. Each is a string with a `code`.
        assumptions: How the numbers were made, in the same form.
    """

    # The keys by which `to_net` finds elements.
    _element_keys: dict[str, str] = field(default_factory=dict, kw_only=True)

    @warning_filters_kept()
    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, the tables as CSV, report.html and result.xlsx: all of them, or none."""
        from gridrisk.results.storage import save

        save(self, Path(folder), self._element_keys)

    def to_net(self, net: Any) -> None:
        """Write net.res_risk (the indices), net.res_asset_risk, and res_load_risk, res_line_risk, ... by element.

        Figures go to their elements even if the net has been re-indexed or merged since.
        """
        from gridrisk.results.on_net import write_tables

        write_tables(self, self._element_keys, net)

    def plot_network(self) -> Any:
        """Return a plotly figure of the network, coloured by risk."""
        from gridrisk.report.diagram import network_diagram

        return _drawn(network_diagram(self), "the network's tables")[0]

    def plot_assets(self, top: int = 10) -> Any:
        """Return a plotly figure of the `top` assets with the largest shares of risk."""
        from gridrisk.report.sections.assets import share_chart

        return _drawn(share_chart(self, top), "assets with a share of the risk")

    def plot_matrix(self) -> Any:
        """Return a plotly figure of the assets, by probability of failure and consequence."""
        from gridrisk.report.matrix import risk_matrix

        return _drawn(risk_matrix(self), "assets with a share of the energy not served")

    def plot_loads(self, top: int = 10) -> Any:
        """Return a plotly figure of the `top` loads that lose most energy."""
        from gridrisk.report.sections.loads import load_chart

        return _drawn(load_chart(self, top), "loads")

    def plot_convergence(self) -> Any:
        """Return a plotly figure of the estimate and its interval as the run went on."""
        from gridrisk.report.sections.convergence import convergence_chart

        return _drawn(convergence_chart(self), "a record of its convergence")

    def plot_years(self) -> Any:
        """Return a plotly figure of the distribution of yearly energy not served."""
        from gridrisk.report.sections.chronology import years_chart

        return _drawn(years_chart(self), _SEQUENTIAL)

    def plot_heat_map(self) -> Any:
        """Return a plotly figure of energy not served by month and hour."""
        from gridrisk.report.sections.chronology import heat_map

        return _drawn(heat_map(self), _SEQUENTIAL)

    def __repr__(self) -> str:
        lines = [f"Result {self.name!r}: {self.samples:,} samples{', PARTIAL' * self.partial}"]
        for name, row in self.indices.iterrows():
            value = with_error(row["value"], row["std_error"], row["ci95_high"])
            lines.append(f"  {name:<23} {value} {row['unit']}".rstrip())
        tables = {"loads": self.loads, "assets": self.assets, "events": self.events} | self.tables
        lines.append("  tables: " + ", ".join(f"{name} ({len(table):,})" for name, table in tables.items()))
        lines += [f"  warning: {warning}" for warning in self.warnings]
        return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines)

    def _repr_html_(self) -> str:
        from gridrisk.report.page import notebook_summary

        return notebook_summary(self)


def _drawn(figure: Any, needs: str) -> Any:
    """Return the figure; if there is none, raise an error that says what the plot `needs`."""
    if figure is None:
        raise InputError(f"There is nothing to plot: this needs a result with {needs}")
    return figure


@warning_filters_kept()
def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a saved result, of this version or an earlier one.

    Args:
        folder: As `Result.save` wrote it.

    Returns:
        The result, with its tables as they were saved.

    Raises:
        InputError: If the folder has no result, one of a newer format, or a table that has changed since.
    """
    from gridrisk.results.storage import load

    return Result(**load(Path(folder)))
