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
from ocafem.fem.field import Field
from ocafem.solvers.fit.linearised import LEAST_SINGULAR_VALUE, LinearisedFit, Spectrum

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
    biases: Array
    """How far each number is off because a logger's readings are taken to be linear between their times."""
    correlations: Array
    """They are NaN where the deviation is not finite for any noise."""
    rank: int
    """How many combinations of the numbers are fitted."""


def statistics_of(
    fit: LinearisedFit, cost: Cost, at_lower: Array, at_upper: Array, is_off: Array | bool = False
) -> Statistics:
    """Return the statistics of a minimum, given the masks of the numbers at their bounds, or at 0 by sparsity."""
    is_held = at_lower | at_upper | is_off
    is_held &= ~_is_replaceable(fit.hessian, ~is_held) | (at_lower & at_upper) | is_off
    statuses = np.select(
        [~fit.is_felt, at_lower, at_upper], [Status.NOT_FELT, Status.AT_LOWER_BOUND, Status.AT_UPPER_BOUND]
    )
    combinations = _combinations(Spectrum(fit.gram, fit.is_felt & ~is_held))
    statuses = np.where(combinations >= 0, Status.IN_COMBINATION + combinations, statuses)
    is_arbitrary = (statuses >= Status.NOT_FELT) & (fit.prices == 0)

    spectrum = Spectrum(fit.hessian, ~is_held)
    covariance = spectrum.inverse
    biases = np.zeros(statuses.size)
    sensors = cost.objective.sensors
    if sensors:
        readings = cost.readings
        sampling = cost.integration.space.values_at(readings.points)
        by_values = spectrum.inverse @ (fit.sensitivities @ sampling.T * readings.weights)
        responses = by_values @ cost.spread_of_readings()
        covariance = responses @ responses.T
        if sensors.series:  # what the fit would change if the readings were those of its own state
            state = Field(cost.integration.space, fit.state)
            biases = responses @ cost.as_measured(state) - by_values @ (sampling @ fit.state)
    spreads = np.sqrt(covariance.diagonal())
    divisors = np.where(is_held | is_arbitrary | (spreads == 0), np.nan, spreads)
    deviations = np.select([is_arbitrary, is_held | ~fit.is_felt], [np.inf, np.nan], spreads)
    return Statistics(
        statuses=statuses,
        is_arbitrary=is_arbitrary,
        deviations=deviations * (sensors.noise if sensors and sensors.noise else np.nan),
        biases=biases,
        correlations=(covariance / np.outer(divisors, divisors)).clip(-1, 1),
        rank=int(np.count_nonzero(~spectrum.is_null)),
    )


def _is_replaceable(hessian: Array, is_free: Array) -> Array:
    """Return the mask of the numbers whose effect the free ones can have too. No bound presses on those."""
    explained = ((hessian @ Spectrum(hessian, is_free).inverse) * hessian).sum(axis=1)
    return (hessian.diagonal() > 0) & (explained >= (1 - LEAST_SINGULAR_VALUE**2) * hessian.diagonal())


def _combinations(spectrum: Spectrum) -> Array:
    """Return for each number the index of the undetermined combination that it is in, or −1."""
    links = np.abs(spectrum.null_projection) > LEAST_SHARE**2
    is_member = links.diagonal()
    indices = np.full(spectrum.is_kept.size, -1)
    members = np.flatnonzero(spectrum.is_kept)[is_member]
    indices[members] = connected_components(links[np.ix_(is_member, is_member)], directed=False)[1]
    return indices
