"""The units of a run's numbers follow from those of length, state and control, or are left out."""

import pytest
from helpers import changed, setup_of

import ocafem
from ocafem.study.labels import labels_of
from ocafem.study.unit_products import product

STUDY = {
    "names": {"state": "temperature", "control": "heating"},
    "units": {"length": "m", "state": "°C", "control": "W/m²"},
    "domain": {"cells": 2},
    "boundary": {"dirichlet": "left"},
    "control": {"weight": 0.01},
    "objective": {"target": 1},
    "outputs": {
        "loss": {"integral": "flux", "where": "left"},
        "density": {"mean": "flux", "where": "left"},
        "on_top": {"integral": "state", "where": "top"},
    },
    "method": {"name": "galerkin", "degree": 2},
    "stop": {"levels": 1},
}
SOLID = {"domain__shape": "box", "domain__cells": 1}
ON_TOP = {"control__kind": "neumann", "control__where": "top"}


@pytest.mark.parametrize(
    ("unit", "length", "power", "expected"),
    [
        *((unit, "m", 2, "W") for unit in ("W/m²", "W/m^2", "W / m**2", "W/m2", "W m-2", "W·m⁻²", "W/m/m", "W/(m^2)")),
        ("kW/m³", "m", 2, "kW/m"),
        ("W/m³", "m", 1.5, "W/m^1.5"),
        ("mol/(m²·s)", "m", 1, "mol/(m·s)"),
        ("W/m²", "mm", 2, "W·mm²/m²"),
        ("W/mm²", "m", 2, "W·m²/mm²"),
        ("kg CO2/m2", "m", 2, "kg CO2"),
        ("W/m K", "m", 1, "(W/m K)·m"),
        ("W per m²", "m", 2, "(W per m²)·m²"),
        ("W/(sq m)", "m", 2, "W·m²/(sq m)"),
        ("1/m²", "m", 2, "1"),
        ("1", "m", 3, "m³"),
        ("W/m²", "0.1 m", 2, "W·(0.1 m)²/m²"),
        ("W/m²", "", 2, ""),
        ("", "m", 2, ""),
    ],
)
def test_a_product_is_simplified_only_where_the_text_leaves_no_doubt(unit, length, power, expected):
    assert product(unit, length, power) == expected


@pytest.mark.parametrize(("unit", "expected"), [("°C", "°C²·m²"), ("mol/m³", "mol²/m⁴"), ("mm²", "(mm²)²·m²")])
def test_a_unit_is_squared_as_a_whole(unit, expected):
    assert product(unit, "m", 2, unit_power=2) == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"control_integral": "W", "loss": "W", "density": "W/m", "on_top": "°C·m", "objective": "°C²·m²"}),
        (ON_TOP, {"control_integral": "W/m", "loss": "W/m", "density": "W/m²", "control_uncertainty": "W/m^1.5"}),
        (SOLID | ON_TOP, {"control_integral": "W", "loss": "W", "on_top": "°C·m²", "misfit": "°C·m^1.5"}),
        (SOLID | {"units__control": "W/m³"}, {"control_integral": "W", "loss_uncertainty": "W", "density": "W/m²"}),
        ({"units__length": None}, {"control_integral": "", "loss": "", "control_max": "W/m²", "misfit_rms": "°C"}),
        (
            {"control__kind": "dirichlet", "control__where": "left", "units__control": None},
            {"control_max": "°C", "loss": "", "density": ""},
        ),
        (
            {"control__actuators": {"a": {"shape": "x"}}, "objective__target": None}
            | {"objective__sensors": [[0.5, 0.5, 1]]},
            {"control_integral": "W", "amplitude_a": "", "control_uncertainty": "", "objective": "", "misfit": ""},
        ),
        (
            {"control__actuators": {"a": {"shape": "x < 0.3"}, "b": {"shape": 1}}},
            {"amplitude_a": "W/m²", "amplitude_b": "W/m²", "control_uncertainty": "W/m²"},
        ),
        (
            {"control__actuators": {"a": {"shape": "(hypot(x - 0.4, y - 0.4) < 0.1)/(pi*0.01)"}, "b": {"shape": 3}}},
            {"amplitude_a": "W", "amplitude_b": "", "control_uncertainty": ""},
        ),
        (
            ON_TOP | {"control__actuators": {"a": {"shape": "2*x"}}, "time": {"end": 1}, "units__time": "s"},
            {"amplitude_a": "W/m", "control_l1": "J/m"},
        ),
    ],
)
def test_an_integral_has_the_unit_of_its_place(keys, expected):
    labels = labels_of(setup_of(changed(STUDY, **keys)))
    assert {name: labels.unit_of(name) for name in expected} == expected


def test_the_python_interface_has_the_names_and_units():
    history = ocafem.history(ocafem.adapt(changed(STUDY, names__control="heat\x1b\nflux")))
    assert history["state_max"].attrs["long_name"] == "greatest value of the temperature"
    assert history["control_integral_uncertainty"].attrs["long_name"] == "error bar of the integral of the heat flux"
    assert [history[name].attrs.get("units") for name in ("state_max", "loss", "eta")] == ["°C", "W", None]
