"""How a fit moves, to first order, when its cost is perturbed."""

import numpy as np

from ocafem.arrays import Array
from ocafem.solvers.fit.evaluation import Evaluation
from ocafem.solvers.fit.linearised import Spectrum


class FitResponse:
    """Each response is the change of state and adjoint (2, unknowns), in the Gauss–Newton model."""

    def __init__(self, evaluation: Evaluation, is_held: Array) -> None:
        self.evaluation = evaluation
        self.inverse_hessian = Spectrum(evaluation.fit.hessian, ~is_held).inverse

    def to_linear_term(self, derivative: Array) -> Array:
        """Return the response to a term derivative · y in the cost."""
        return self._response(self.evaluation.fit.sensitivities @ derivative, derivative)

    def to_parameter(self, index: int) -> Array:
        """Return the response to adding one of the parameters to the cost."""
        return self._response(np.eye(len(self.inverse_hessian))[index], 0)

    def _response(self, by_parameters: Array, by_state: Array | float) -> Array:
        fit = self.evaluation.fit
        state = -(self.inverse_hessian @ by_parameters) @ fit.sensitivities
        return np.stack([state, self.evaluation.inverse.solve(fit.observation @ state + by_state, transposed=True)])
