"""The checks of benchmarks/flow_validation.py, against their published values."""

import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def checks():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "flow_validation.py"))


def test_schaefer_turek(checks):
    result = checks["schaefer_turek"](wall=0.008)
    assert result["drag"] == pytest.approx(5.5795, rel=0.01)
    assert result["pressure_difference"] == pytest.approx(0.11752, rel=0.01)


def test_third_order_in_space(checks):
    assert checks["kovasznay"](sizes=(0.16, 0.08))["order"] > 2.8


def test_second_order_in_time(checks):
    assert checks["taylor_green"](steps=(0.04, 0.02), size=0.08)["order"] == pytest.approx(2, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tolerance"), [("single-coarse", 0.03), ("single-paper", 0.02)])
def test_shedding_period(checks, name, tolerance):
    result = checks["CHECKS"][name]()
    assert result["period"] == pytest.approx(0.391, rel=tolerance)
    assert result["amplitude"] > 0.8
    assert result["divergence"] < 1e-12
