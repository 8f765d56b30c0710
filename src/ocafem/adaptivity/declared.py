"""The numbers that the levels of a run will have, gathered from the tables of the modules that compute them."""

from ocafem.adaptivity.task import Task
from ocafem.estimators.estimator import BARS
from ocafem.methods.method import Method, Parts
from ocafem.outputs.fit import OF_READINGS, names_of_fit
from ocafem.outputs.optimum import OF_SOLVE, SIZES, amplitude_names
from ocafem.outputs.quantities import UNCERTAINTY, Quantity, present
from ocafem.outputs.readings import READINGS
from ocafem.problem.features import features_used

OF_LOOP = {
    "unresolved_data": Quantity("interpolation error of the data on coarse cells", r"\theta"),
    "unresolved_share": Quantity("share of that error in its sum with the estimator", r"\theta / (\theta + \eta)"),
    "seconds": Quantity("seconds to refine, solve, estimate and mark", r"t"),
}

COMMON = SIZES | OF_SOLVE | READINGS | OF_READINGS | OF_LOOP
"""The numbers that do not depend on the method."""


def quantities_of(method: Method) -> dict[str, Quantity]:
    """Return the declarations of all numbers that a method's levels can hold, besides the amplitudes."""
    parts = method.default_parts
    return {**COMMON, **BARS, **parts.estimator.quantities, **_error_quantities(parts)}


def _error_quantities(parts: Parts) -> dict[str, Quantity]:
    return {**parts.errors.quantities, **parts.estimator.effectivity_quantities}


def output_names(task: Task, with_errors: bool) -> list[str]:
    """Return the names of the numbers that a run gives. Errors need an exact or a reference solution."""
    quantities = {**COMMON, **task.parts.estimator.quantities}
    if with_errors:
        quantities |= _error_quantities(task.parts)
    outputs = [output.name for output in (*task.problem.parameter_outputs, *task.problem.outputs)]
    if task.gives_bars:
        outputs += [name + UNCERTAINTY for name in outputs]
    return [
        *present(quantities, features_used(task.problem, task.mesh)),
        *amplitude_names(task.problem),
        *outputs,
        *names_of_fit(task.problem),
    ]
