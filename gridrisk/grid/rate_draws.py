"""Random draws of the uncertain failure rates and repair times, as factors on the odds of each outage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from scipy.stats import qmc

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.fleet.rate_errors import STUCK, Figure, RateErrors, Sigmas
from gridrisk.grid.outages import UP, Outages

# The most classes times draws that are kept, and the fewest draws: memory against the precision of the ranges. Chosen
# by judgement.
_ENTRIES, _MIN_DRAWS = 2**21, 128
# Beyond so many uncertain inputs, Sobol's points lose their advantage over a Latin hypercube. Chosen by judgement.
_MAX_EVEN_FIGURES = 500
_STREAM = 17  # any number that keeps these draws apart from the seed's other uses


@dataclass(frozen=True)
class RateDraws:
    """Draws of the logarithms of the factors on failure rates and repair times.

    Causes that get the same factor in every draw are one *class*, and so are outages.

    Attributes:
        figures: The uncertain inputs, such as the failure rate of one type of asset.
        deviates: Standard normal values, by input and draw.
        sigma: By input, the largest standard deviation that it gives to any log factor.
        of_cause: The class of each entry of `Outages.causes`.
        log_rate: By class of causes and draw, like the next.
        log_repair: Zero but for the last stage of a failure.
    """

    outages: Outages
    figures: list[Figure]
    deviates: Floats
    sigma: Floats
    of_cause: Ints
    log_rate: Floats
    log_repair: Floats

    @cached_property
    def _by_outage(self) -> tuple[Ints, sparse.csr_array]:
        """The class of each outage, and the count of each class of causes in each class of outages."""
        start = self.outages.causes.start
        causes = sparse.csr_array(
            (np.ones(start[-1]), self.of_cause, start), (len(self.outages), len(self.log_rate))
        )
        marks = np.random.default_rng(0).integers(2**45, size=len(self.log_rate)).astype(float)
        _, first, number = np.unique(causes @ marks, return_index=True, return_inverse=True)
        return number, causes[first]

    @property
    def of_outage(self) -> Ints:
        """The class of each outage."""
        return self._by_outage[0]

    @cached_property
    def log_odds(self) -> Floats:
        """The logarithm of the factor on the odds of being out, by class of outages and draw."""
        return self._by_outage[1] @ (self.log_rate + self.log_repair)

    @cached_property
    def log_duration(self) -> Floats:
        """The logarithm of the factor on the duration, by class of outages and draw."""
        return self._by_outage[1] @ self.log_repair

    def by_class(self, by_outage: Floats) -> Floats:
        """Return values by outage, summed by class."""
        return np.bincount(self.of_outage, by_outage, len(self.log_odds)).astype(float)

    def weight_variance(self, counts: Bools | Floats | float = True) -> float:
        """Return the approximate variance of the states' log weights under a draw, at its 90th percentile over draws.

        `counts` is a mask or a factor on each outage's probability.
        """
        return float(
            np.quantile(self.by_class(self.outages.probability * counts) @ np.expm1(self.log_odds) ** 2, 0.9)
        )


def draw_rates(outages: Outages, errors: RateErrors, seed: int, most_draws: int) -> RateDraws:
    """Return up to `most_draws` draws of the uncertain rates and repair times. Fewer draws are made where there are
    very many classes."""
    causes, names = outages.causes, {STUCK: 0}
    mode, is_last = np.zeros((2, len(causes.asset)), np.int64)
    mode[causes.start[:-1]] = np.array(
        [names.setdefault(each.mode, len(names)) for each in outages.incidents], np.int64
    )[outages.incident]
    is_last[causes.start[:-1]] = outages.next == UP
    keys, of_cause = np.unique(
        (errors.of_asset[causes.asset] * len(names) + mode) * 2 + is_last, return_inverse=True
    )
    modes, figures = list(names), dict[str, tuple[int, Figure]]()
    kinds = [
        (errors.kinds[key // 2 // len(modes)], modes[key // 2 % len(modes)], key % 2) for key in keys.tolist()
    ]

    def entries(rows: list[Sigmas]) -> tuple[list[float], list[int], Ints]:
        """Return the data, columns and row starts of a sparse matrix of sigmas, and number any new figures."""
        columns = [
            figures.setdefault(figure.name, (len(figures), figure))[0] for row in rows for figure, _ in row
        ]
        return [sigma for row in rows for _, sigma in row], columns, np.cumsum([0, *map(len, rows)])

    parts = (
        entries([kind.of_mode(name) for kind, name, _ in kinds]),
        entries([kind.repair_of(name) * last for kind, name, last in kinds]),
    )
    rate, repair = (sparse.csr_array(part, (len(keys), max(len(figures), 1)), dtype=float) for part in parts)
    count = int(
        np.clip(2 ** np.floor(np.log2(_ENTRIES / max(len(keys), 1))), min(_MIN_DRAWS, most_draws), most_draws)
    )
    deviates = _deviates(rate.shape[1], count, np.random.default_rng([seed, _STREAM]))
    log_rate, log_repair = (
        each @ deviates - each.power(2).sum(axis=1)[:, None] / 2 for each in (rate, repair)
    )
    sigma = np.zeros(rate.shape[1])
    for each in (rate, repair):
        np.maximum.at(sigma, each.indices, np.abs(each.data))
    return RateDraws(
        outages, [figure for _, figure in figures.values()], deviates, sigma, of_cause, log_rate, log_repair
    )


def _deviates(figures: int, count: int, rng: np.random.Generator) -> Floats:
    """Return evenly spread standard normal values by uncertain input and draw, by Sobol or a Latin hypercube."""
    if figures <= _MAX_EVEN_FIGURES:
        return ndtri((np.floor(qmc.Sobol(figures, seed=rng).random(count).T * count) + 0.5) / count)
    return rng.permuted(np.tile(ndtri((np.arange(count) + 0.5) / count), (figures, 1)), axis=1)
