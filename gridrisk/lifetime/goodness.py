"""Seven goodness-of-fit tests, with p-values by parametric bootstrap.

Tabulated p-values hold only for a law that was fixed beforehand and a sample with no survivors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from gridrisk.core.errors import InputError, Problem
from gridrisk.lifetime.data import LifeData
from gridrisk.lifetime.fitting import refit
from gridrisk.lifetime.laws import Floats, LifeLaw, Lognormal, Weibull

TESTS = ("Kolmogorov", "Cramer-von Mises", "Anderson-Darling", "Kuiper", "Watson", "Zhang", "chi-square")
# Each is a refit, so this bounds the time while allowing any useful precision. Chosen by judgement.
MAX_REPLICATES = 100_000
# With fewer the test is left out, since its cells would be nearly empty. Chosen by judgement.
CHI_SQUARE_FAILURES = 50
_EDGE = 1e-12  # keeps logarithms finite at 0 and 1


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of one test. A small `p_value` speaks against the law. `p_std_error` is the bootstrap's own
    sampling error."""

    test: str
    statistic: float
    p_value: float
    p_std_error: float


def statistics(uniform: Floats) -> Floats:
    """Return the statistic of each of `TESTS`, for values that are uniform on (0, 1) if the law is right. Zhang's is
    his Z_K."""
    u = np.clip(np.sort(uniform), _EDGE, 1 - _EDGE)
    n = len(u)
    middle = (np.arange(n) + 0.5) / n
    above, below = (middle - u).max() + 0.5 / n, (u - middle).max() + 0.5 / n
    cramer = ((u - middle) ** 2).sum() + 1 / (12 * n)
    anderson = -n - 2 * (middle @ np.log(u) + (1 - middle) @ np.log1p(-u))
    watson = cramer - n * (u.mean() - 0.5) ** 2
    zhang = n * (rel_entr(middle, u) + rel_entr(1 - middle, 1 - u)).max()
    cells = round(2 * n**0.4)
    chi_square = ((np.bincount((u * cells).astype(int), minlength=cells) - n / cells) ** 2).sum() * cells / n
    return np.array([max(above, below), cramer, anderson, above + below, watson, zhang, chi_square])


def _uniform_scores(data: LifeData, law: LifeLaw, complete: bool) -> Floats:
    """Return a value for each failure, such that they are uniform on (0, 1) if the law is right.

    For a `complete` sample it is F(life). Otherwise it is the part of the watched units' total hazard that accrued
    before the failure: on that scale failures are a Poisson process, however the units came and went.
    """
    if complete:
        return 1 - law.survival(data.life)
    ages = np.concatenate([data.entry, data.life])
    order = np.argsort(ages, kind="stable")
    watched = np.cumsum(np.where(order < len(data), 1, -1))
    clock = np.append(0.0, np.cumsum(watched[:-1] * np.diff(law.cumulative_hazard(ages[order]))))
    scores = clock[np.append(np.zeros(len(data), bool), data.failed)[order]] / clock[-1]
    return scores[scores < 1]  # a failure that ends the test is at 1 whatever the law


class _Censoring:
    """The time for which each unit would have been watched. That is known for a survivor; for a failed unit it is
    drawn from the survivors' spans that are longer than its own."""

    def __init__(self, data: LifeData) -> None:
        self.data = data
        self.span = data.life - data.entry
        ends, counts = np.unique(self.span[~data.failed], return_counts=True)
        remaining = len(data) - np.searchsorted(np.sort(self.span), ends)
        self.still_watched = np.append(1.0, np.cumprod(1 - counts / remaining))
        self.ends = np.append(ends, self.span.max() if len(ends) else np.inf)
        self.level = self.still_watched[np.searchsorted(ends, self.span)]

    def resample(self, law: LifeLaw, rng: np.random.Generator) -> LifeData:
        """Return a bootstrap sample of lives from this law, censored as the data were."""
        entry = self.data.entry
        drawn = np.searchsorted(-self.still_watched[1:], -self.level * rng.random(len(entry)))
        end = entry + np.where(self.data.failed, self.ends[drawn], self.span)
        life = np.maximum(law.life_at(law.cumulative_hazard(entry) + rng.exponential(size=len(entry))), entry)
        return LifeData(np.minimum(life, end), life <= end, entry)


def goodness_of_fit(
    data: LifeData, law: Weibull | Lognormal, replicates: int = 499, seed: int = 1
) -> list[GoodnessOfFit]:
    """Return the tests of `law`, which must be the most likely one of its family. Chi-square needs 50 failures."""
    if replicates < 19:
        raise InputError(f"{replicates} replicates cannot show a p-value of 0.05; use 19 at least")
    if replicates > MAX_REPLICATES:
        found = f"{replicates:,} replicates are more than the limit of {MAX_REPLICATES:,}"
        raise InputError(Problem(found, "Use fewer: 9,999 give a p-value of 0.05 to within 0.002"))
    complete = data.failures == len(data) and not data.late_entries
    observed = statistics(_uniform_scores(data, law, complete))
    censoring, rng = _Censoring(data), np.random.default_rng(seed)
    simulated: list[Floats] = []
    for _ in range(5 * replicates):
        try:
            sample = censoring.resample(law, rng)
            refitted = refit(sample, law)
        except InputError:  # the real data could be fitted, so they are compared with samples that can
            continue
        simulated.append(statistics(_uniform_scores(sample, refitted, complete)))
        if len(simulated) == replicates:
            break
    else:
        raise InputError(Problem("the data are too few to test the fit", "Leave out the tests"))
    p_values = (1 + (np.array(simulated) >= observed).sum(axis=0)) / (1 + replicates)
    return [
        GoodnessOfFit(test, float(statistic), float(p), float(np.sqrt(p * (1 - p) / replicates)))
        for test, statistic, p in zip(TESTS, observed, p_values, strict=True)
        if test != "chi-square" or data.failures >= CHI_SQUARE_FAILURES
    ]
