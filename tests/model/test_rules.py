import pytest

import doipeliti as dp
from doipeliti.model.rules import beyond_mass_action, with_rules

GAMES = [
    "restricted-birth",
    "coagulation",
    "two-species-annihilation",
    "predator-prey",
    "rock-paper-scissors",
    "may-leonard",
]


@pytest.mark.parametrize("name", GAMES)
def test_the_field_theory_and_the_exact_simulator_refuse_a_game(name):
    for use in (dp.predict, lambda model: dp.simulate(model, time=1)):
        with pytest.raises(dp.Refusal, match=r"site capacity.*`rates` does"):
            use(dp.load(name))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": {"A": 0.6}}, "1.1 in all, is above the site capacity 1"),
        ({"parameters": {"K": 1.5}}, "whole number"),
        ({"parameters": {"K": 0}}, "whole number"),
        ({"scale": 2}, "change of scale"),
    ],
)
def test_values_that_break_the_rules_are_refused(change, message):
    with pytest.raises(dp.Refusal, match=message):
        dp.load("predator-prey").updated(**change)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("capacty = 1", "did you mean 'capacity'"),
        ("capacity = 'Q'", "unknown name 'Q'"),
        ("capacity = true", "expected a number"),
        ("neighbour = [1]", "one of uniform, weighted"),
        ("seed = 'Z'", "one of A"),
        ("moves = 'exchange'", "finite capacity"),
    ],
)
def test_a_bad_rule_is_named(line, message):
    with pytest.raises(dp.Refusal, match=message):
        dp.loads(f"reactions = ['A -> 0 : 1']\n[rules]\n{line}")


def test_only_rules_that_bind_leave_mass_action():
    model = dp.load("lotka-volterra")
    assert beyond_mass_action(with_rules(model, capacity="inf")) is None
    assert beyond_mass_action(with_rules(model, seed="A")) == "a single seed of activity"
