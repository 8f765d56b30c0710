"""Work out the names and units of a run's fields and numbers from the study's `names` and `units`."""

from unicodedata import normalize

from ocafem.formulas.datum import ZERO
from ocafem.outputs.fit import DEVIATION
from ocafem.outputs.labels import CONTROL_AT_ONE_TIME, NO_LABELS, Labels, shared
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.problem.control import Actuator
from ocafem.problem.outputs import FINAL_MISFIT, STANDARD_OUTPUTS, Output
from ocafem.problem.parameters import PARAMETER
from ocafem.study.actuator_shapes import amplitude_meaning
from ocafem.study.setup import Setup
from ocafem.study.unit_products import over_time, product


def labels_of(setup: Setup) -> Labels:
    """Return a run's labels. A unit that does not follow from the given ones is left out."""
    if not (setup.names.model_fields_set or setup.units.model_fields_set or setup.sensor_names):
        return NO_LABELS
    state = _one_line(setup.names.state) or "state"
    control = _one_line(setup.names.control) or "control"
    if control == state:
        control = f"prescribed {control}"
    units = _Units(setup)
    known = {name: unit for name, unit in units.of_numbers().items() if unit}
    sensors = [_one_line(name) for name in setup.sensor_names]
    return Labels(state, control, units.length, units.state, units.control, known, units.time, sensors)


def _one_line(text: str | None) -> str:
    """Return a user's text without line breaks, and without the characters that a terminal takes as commands."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text or "").split())


class _Units:
    """The units of one run, with a method for each kind of number."""

    def __init__(self, setup: Setup) -> None:
        self.problem = setup.task.problem
        self.mesh = setup.task.mesh
        self.dimension = 3 if self.mesh.axisymmetric else self.mesh.dimension
        self.length = _one_line(setup.units.length)
        self.time = _one_line(setup.units.time)
        self.state = _one_line(setup.units.state)
        self.control = _one_line(setup.units.control)
        self.parameters = {normalize("NFKC", name): unit for name, unit in (setup.units.parameters or {}).items()}
        if self.problem.control.is_dirichlet:
            self.control = self.control or self.state

    def of_numbers(self) -> dict[str, str]:
        outputs = {output.name: self._of_output(output) for output in (*STANDARD_OUTPUTS, *self.problem.outputs)}
        if self.problem.time:
            outputs[CONTROL_AT_ONE_TIME] = self._at_one_time(Output("", "integral", "control"))
        if self.problem.objective.final:
            outputs[FINAL_MISFIT.name] = self.state
        return outputs | self._of_state() | self._of_control()

    def _over_time(self, unit: str, power: float = 1) -> str:
        """Return the unit of an integral over all times, or with the power 1/2 that of an L² norm."""
        return over_time(unit, self.time, power) if self.problem.time else unit

    def _of_output(self, output: Output) -> str:
        unit = self._at_one_time(output)
        return self._over_time(unit) if output.statistic == "integral" and output.time is None else unit

    def _at_one_time(self, output: Output) -> str:
        if output.of == "flux":
            return self._of_flux(is_integral=output.statistic == "integral")
        unit = self.control if output.of == "control" else self.state
        if output.statistic != "integral":
            return unit
        on_boundary = self.problem.control.on_boundary if output.of == "control" else output.on_boundary
        return product(unit, self.length, self._dimension_of(on_boundary))

    def _of_flux(self, is_integral: bool) -> str:
        """The flux has the unit of a Neumann control, and of a source times a length. No other control tells it."""
        control = self.problem.control
        if not control.is_load:
            return ""
        power = 0 if control.on_boundary else 1
        if is_integral:
            power += self._dimension_of(on_boundary=True)
        return product(self.control, self.length, power) if power else self.control

    def _of_state(self) -> dict[str, str]:
        objective = self.problem.objective
        units = {"state_violation": self.state, "error_state_l2": product(self.state, self.length, self.dimension / 2)}
        # The term without a weight gives the cost its unit. Sensors alone leave it to their weight.
        if objective.where is not ZERO:
            cost, misfit = self._of_misfit(objective.on_boundary)
            cost = self._over_time(cost)
            misfit = self._over_time(misfit, 1 / 2)
        elif objective.final:
            cost, misfit = self._of_misfit(objective.final.objective.on_boundary)
        else:
            return units
        return units | {"objective": cost, "objective_uncontrolled": cost, "misfit": misfit}

    def _of_misfit(self, on_boundary: bool) -> tuple[str, str]:
        """Return the units of the squared L² norm of the state at one time, and of that norm."""
        observed = self._dimension_of(on_boundary)
        return product(self.state, self.length, observed, unit_power=2), product(self.state, self.length, observed / 2)

    def _of_control(self) -> dict[str, str]:
        control = self.problem.control
        if control.parameters:
            return {
                PARAMETER + parameter.name + suffix: _one_line(self.parameters.get(parameter.name))
                for parameter in control.parameters
                for suffix in ("", DEVIATION)
            }
        if control.actuators:
            return self._of_actuators()
        dimension = self._dimension_of(control.on_boundary)
        norm = self._over_time(product(self.control, self.length, dimension / 2), 1 / 2)
        units = dict.fromkeys(("control_cost", "control_norm", "control_uncertainty", "error_control_l2"), norm)
        integral = self._over_time(product(self.control, self.length, dimension))
        return units | {"control_overshoot": self.control, "control_l1": integral}

    def _of_actuators(self) -> dict[str, str]:
        """The control's norms are those of the amplitudes, and so have a unit only if all amplitudes have the same."""
        units = {AMPLITUDE + actuator.name: self._of_amplitude(actuator) for actuator in self.problem.control.actuators}
        unit = shared(units.values())
        if self.problem.objective.noise:
            units |= {name + DEVIATION: own for name, own in units.items()}
        norms = dict.fromkeys(("control_cost", "control_norm", "control_uncertainty"), self._over_time(unit, 1 / 2))
        return units | norms | {"control_l1": self._over_time(unit)}

    def _of_amplitude(self, actuator: Actuator) -> str:
        on_boundary = self.problem.control.on_boundary
        meaning = amplitude_meaning(self.mesh, actuator.shape, on_boundary) if self.control else None
        if meaning == "integral":
            return product(self.control, self.length, self._dimension_of(on_boundary))
        return self.control if meaning == "value" else ""

    def _dimension_of(self, on_boundary: bool) -> int:
        return self.dimension - 1 if on_boundary else self.dimension
