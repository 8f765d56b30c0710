"""The numbers of a fit: each parameter as an output with a bar, the deviations from noise, and the residuals' size."""

from collections.abc import Mapping
from math import isnan, nan

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.outputs.meter import MIN_SIZE, Difference, Meter, Reading
from ocafem.outputs.optimum import AMPLITUDE, amplitude_names, amplitude_quantity
from ocafem.outputs.quantities import UNCERTAINTY, Quantity, bar_quantity, output_quantity
from ocafem.problem import Problem
from ocafem.problem.features import Feature
from ocafem.problem.outputs import Output
from ocafem.problem.parameters import PARAMETER
from ocafem.solvers.fit.response import FitResponse
from ocafem.solvers.result import Result

DEVIATION = "_deviation"
"""The standard deviation that the noise gives a fitted number is stored under its name with this suffix."""
STATUS = "_status"
"""The same for its `Status`."""
SUFFIXES = UNCERTAINTY, DEVIATION, STATUS
OF_PARAMETER = "parameter "
OF_STATUS = "status of the "
"""The long names of a parameter and of a status begin so."""

LEAST_BIAS = 1e-3
"""A smaller bias, relative to the value, does not matter however small the noise is."""

OF_READINGS = {
    "noise_ratio": Quantity("standard error of the residuals over the noise", r"s / \sigma", Feature.NOISE),
    "sampling_ratio": Quantity(
        "largest bias from the gaps between the readings, over the deviation", r"b / \sigma", Feature.FIT_TO_SERIES
    ),
}


class ParameterValue(Meter):
    def __init__(self, output: Output, discrete: DiscreteProblem) -> None:
        super().__init__(output, discrete)
        self.index = self.problem.parameter_outputs.index(output)
        self.result: Result | None = None

    def read(self, solution: Solution) -> Reading:
        return Reading(float(solution.amplitudes[self.index]), solution)

    def read_result(self, result: Result) -> Reading:
        self.result = result
        return self.read(result.solution)

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        return Difference(abs(reading.value - self.read(other).value), np.zeros(self.mesh.cell_count))

    def size(self, reading: Reading) -> float:
        """A parameter near zero counts as a fraction of the value at which it would double the state's range."""
        assert self.result is not None and isinstance(self.result.response, FitResponse)
        evaluation = self.result.response.evaluation
        matching = np.ptp(evaluation.state) / (evaluation.fit.effects[self.index] or np.inf)
        return max(abs(reading.value), MIN_SIZE * float(np.fmin(matching, evaluation.control.scales[self.index])))

    def duals(self, reading: Reading, result: Result) -> Array:
        assert isinstance(result.response, FitResponse)
        return result.response.to_parameter(self.index)

    def known_error(self, reading: Reading) -> float:
        """Return the iteration's last step, or infinity if the data do not decide the value."""
        assert self.result is not None and self.result.statistics is not None
        return np.inf if self.result.statistics.is_arbitrary[self.index] else abs(self.result.last_step[self.index])


def fitted_names(problem: Problem) -> list[str]:
    """Return the names of the numbers that have statistics: the parameters, or amplitudes that are fitted to noise."""
    return amplitude_names(problem) if problem.has_noisy_amplitudes else [o.name for o in problem.parameter_outputs]


def names_of_fit(problem: Problem) -> list[str]:
    """Return the names of the statuses and deviations that a problem has."""
    suffixes = (DEVIATION, STATUS) if problem.objective.noise else (STATUS,)
    return [name + suffix for name in fitted_names(problem) for suffix in suffixes]


def numbers_of_fit(discrete: DiscreteProblem, result: Result) -> dict[str, float]:
    problem, statistics = discrete.problem, result.statistics
    numbers: dict[str, float] = {}
    if statistics:
        for name, deviation, status in zip(
            fitted_names(problem), statistics.deviations, statistics.statuses, strict=True
        ):
            numbers |= {name + DEVIATION: deviation, name + STATUS: status}
    numbers = {name: numbers[name] for name in names_of_fit(problem)}
    if noise := problem.objective.noise:
        residuals = discrete.cost.residuals_of_readings(result.solution.state)
        freedom = max(residuals.size - (statistics.rank if statistics else 0), 1)
        numbers["noise_ratio"] = float(np.linalg.norm(residuals)) / freedom**0.5 / noise
    if statistics and problem.is_fit_to_series:
        tolerated = np.fmax(statistics.deviations, LEAST_BIAS * np.abs(result.solution.amplitudes))
        numbers["sampling_ratio"] = float(np.max(np.abs(statistics.biases) / np.where(tolerated, tolerated, np.inf)))
    return numbers


def fitted_in(numbers: Mapping[str, float]) -> list[str]:
    """Return the `fitted_names` of a level from its numbers. NaN stands for a number that only other runs have."""
    # Without noise an actuator may have any name, also one that ends like a status.
    prefixes = (PARAMETER, AMPLITUDE) if numbers.get("noise_ratio", nan) >= 0 else (PARAMETER,)
    return [name for name in numbers if name.startswith(prefixes) and not isnan(numbers.get(name + STATUS, nan))]


def short_name(name: str) -> str:
    """Return what the study calls a parameter or an actuator."""
    return name.removeprefix(PARAMETER if name.startswith(PARAMETER) else AMPLITUDE)


def fit_quantities(numbers: Mapping[str, float]) -> dict[str, Quantity]:
    """Return the declarations of a level's fitted numbers, and of their bars, deviations and statuses."""
    quantities: dict[str, Quantity] = {}
    for name in fitted_in(numbers):
        if name.startswith(AMPLITUDE):
            own = amplitude_quantity(name)
        else:
            own = output_quantity(short_name(name))._replace(long_name=OF_PARAMETER + short_name(name))
        quantities |= {
            name: own,
            name + UNCERTAINTY: bar_quantity(own),
            name + DEVIATION: Quantity(f"deviation from noise of the {own.long_name}", rf"\sigma({own.symbol})"),
            name + STATUS: Quantity(OF_STATUS + own.long_name, rf"\mathrm{{status}}({own.symbol})"),
        }
    return quantities
