"""Estimates for several variants from the same random numbers, with the covariance between them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.simulation.engine.estimates import Estimate, normal_estimate


@dataclass(frozen=True)
class Joint:
    """The estimates of several variants, with their covariance.

    `mean` has a row for each variant and a column for each quantity; `covariance` is that of `mean.ravel()`.
    """

    quantities: tuple[str, ...]
    mean: Floats
    covariance: Floats

    @classmethod
    def of_sums(cls, quantities: tuple[str, ...], sums: Floats, products: Floats, samples: int) -> "Joint":
        """Return the estimates from the sums of the samples, and of their pairwise products."""
        mean = sums / samples
        covariance = (products / samples - np.outer(mean, mean)) / max(samples - 1, 1)
        return cls(quantities, mean.reshape(-1, len(quantities)), covariance)

    def with_common_error(self, errors: Floats) -> "Joint":
        """Return a copy with added standard errors, shaped like `mean`, that are fully correlated between variants."""
        is_same = np.tile(np.eye(len(self.quantities)), (len(self.mean), len(self.mean)))
        return replace(self, covariance=self.covariance + np.outer(errors, errors) * is_same)

    def with_own_errors(self, errors: Floats) -> "Joint":
        """Return a copy with added standard errors, shaped like `mean`, that are independent of each other."""
        return replace(self, covariance=self.covariance + np.diag(errors.ravel() ** 2))

    def std_error(self, factors: Mapping[str, Floats]) -> float:
        """Return the standard error of a weighted sum. `factors` has the weights, by quantity and variant."""
        flat = np.zeros(self.mean.shape)
        for quantity, by_variant in factors.items():
            flat[:, self.quantities.index(quantity)] = by_variant
        terms = np.outer(flat, flat) * self.covariance
        variance = terms.sum()
        return float(np.sqrt(variance)) if variance > 1e-15 * np.abs(terms).sum() else 0.0

    def combined(self, quantity: str, factors: Floats) -> Estimate:
        """Return the estimate of a weighted sum of one quantity over the variants, such as a difference."""
        value = np.sum(self.mean[:, self.quantities.index(quantity)] * factors)
        return normal_estimate(value, self.std_error({quantity: factors}))


def sums_and_products(values: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Return the sums and products for `Joint.of_sums`. Each row of `values` was drawn `count` times."""
    counted = values * count[:, None]
    return counted.sum(axis=0), np.einsum("si,sj->ij", counted, values)  # in order, unlike a threaded product
