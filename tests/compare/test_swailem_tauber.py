import json

import pytest

import doipeliti as dp
from doipeliti.compare.counting import Measured
from doipeliti.compare.papers import Effort, swailem_tauber
from doipeliti.compare.papers.swailem_tauber.lab import beside

REPRODUCED = ("1", "2", "5", "6", "10", "15", "16", "table-1")


def test_every_figure_is_there_and_the_default_takes_minutes():
    names = list(swailem_tauber.FIGURES)
    assert names == [*map(str, range(1, 17)), "table-1", "fronts", "spirals"]
    quick, full = (sum(swailem_tauber.seconds(n, Effort(f)) for n in names) for f in (False, True))
    assert quick < 300 < full


def test_a_printed_number_can_fail():
    assert beside("x", Measured(0.84, 0.004), "0.85").status == "reproduces"
    assert "rounding of 0.005" in beside("x", Measured(0.846, 0.0001), "0.85").status
    assert beside("x", Measured(0.83, 0.004), "0.85").status.startswith("does not reproduce")


@pytest.mark.parametrize(
    "name",
    [n if n == "5" else pytest.param(n, marks=pytest.mark.slow) for n in swailem_tauber.FIGURES],
)
def test_a_figure(name):
    (found,) = dp.reproduce("swailem-tauber", name)
    json.dumps(found.to_dict(), allow_nan=False)
    assert any(panel.has_data() for panel in found.figure.axes)
    if name in REPRODUCED:
        statuses = [number.status for number in found.numbers if number.printed is not None]
        assert statuses and all(status.startswith("reproduces") for status in statuses)
