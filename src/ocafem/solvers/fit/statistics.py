"""What the data can tell about some fitted numbers, and how far the noise in the readings moves them.

At the minimum, a change δg of the readings moves the numbers by δθ = H⁻¹ Sᵀ W δg, with the sensors' weights W. So
independent noise of the deviation σ gives the covariance σ² (H⁻¹ Sᵀ W)(H⁻¹ Sᵀ W)ᵀ. For steady sensors alone, and at
weight 0, that is σ² (SᵀS)⁻¹.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ocafem.arrays import Array
from ocafem.discrete.cost import Cost
from ocafem.solvers.fit.linearised import LinearisedFit, Spectrum

LEAST_SHARE = 1e-3
"""A number belongs to a combination that is not determined if it has at least this share in it."""


class Status(IntEnum):
    """What decides a fitted number."""

    AT_LOWER_BOUND = -1
    DETERMINED = 0
    AT_UPPER_BOUND = 1
    NOT_FELT = 2
    IN_COMBINATION = 3
    """Only a combination with others is determined. The members of further combinations have 4, 5 and so on."""


class Statistics(NamedTuple):
    """Each array has an entry, or a row and a column, for each number."""

    statuses: Array
    is_arbitrary: Array
    """Whether other values cost as little, because neither the data nor a weight decides."""
    deviations: Array
    """They are infinite for an arbitrary number, and NaN for one that a bound holds, or if the noise is not given."""
    correlations: Array
    """They are NaN where the deviation is not finite for any noise."""
    rank: int
    """How many combinations of the numbers are fitted."""


def statistics_of(fit: LinearisedFit, cost: Cost, sides: Array, is_held: Array) -> Statistics:
    """Return the statistics of a minimum. `sides` is −1 or +1 at a bound, and noise does not move what `is_held`."""
    statuses = np.where(fit.is_felt, sides, Status.NOT_FELT)
    combinations = _combinations(Spectrum(fit.gram, fit.is_felt & ~is_held))
    statuses = np.where(combinations >= 0, Status.IN_COMBINATION + combinations, statuses)
    is_arbitrary = (statuses >= Status.NOT_FELT) & (fit.prices == 0)

    spectrum = Spectrum(fit.hessian, ~is_held)
    covariance = spectrum.inverse
    sensors = cost.objective.sensors
    if sensors:
        readings = cost.readings
        at_sensors = fit.sensitivities @ cost.integration.space.values_at(readings.points).T
        responses = spectrum.inverse @ (at_sensors * readings.weights) @ cost.spread_of_readings()
        covariance = responses @ responses.T
    spreads = np.sqrt(covariance.diagonal())
    divisors = np.where(is_held | is_arbitrary | (spreads == 0), np.nan, spreads)
    deviations = np.select([is_arbitrary, is_held], [np.inf, np.nan], spreads)
    return Statistics(
        statuses=statuses,
        is_arbitrary=is_arbitrary,
        deviations=deviations * (sensors.noise if sensors and sensors.noise else np.nan),
        correlations=(covariance / np.outer(divisors, divisors)).clip(-1, 1),
        rank=int(np.count_nonzero(~spectrum.is_null)),
    )


def _combinations(spectrum: Spectrum) -> Array:
    """Return for each number the index of the undetermined combination that it is in, or −1."""
    links = np.abs(spectrum.null_projection) > LEAST_SHARE**2
    is_member = links.diagonal()
    indices = np.full(spectrum.is_kept.size, -1)
    members = np.flatnonzero(spectrum.is_kept)[is_member]
    indices[members] = connected_components(links[np.ix_(is_member, is_member)], directed=False)[1]
    return indices
