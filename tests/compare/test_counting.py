import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from kernel_models import predators
from networks import build

import doipeliti as dp
from doipeliti.compare import counting
from doipeliti.model.rules import with_rules


def agrees(found, reference, error=0.0, sigmas=4):
    return abs(found.value - reference) <= sigmas * np.hypot(found.stderr, error)


def predator_prey_references(runs, size=150):
    found = dp.rates(
        dp.load("predator-prey"), steps=2000, discard=500, runs=runs, size=size, seed=1
    )
    values = found.densities | found.rates
    references = {
        "A": (0.1020, 1e-4),
        "B": (0.5786, 5e-4),
        "sigma": (0.0883, 2e-4),
        "lambda": (0.8649, 8e-4),
        "mu": (0.4999, 1e-4),
    }
    assert [name for name, pair in references.items() if not agrees(values[name], *pair)] == []
    assert not agrees(found.rates["lambda"], 0.8)
    assert not agrees(found.rates["mu"].raw, 0.5)


def test_predator_prey_reference_values():
    predator_prey_references(runs=6, size=75)


@pytest.mark.slow
def test_predator_prey_reference_values_closely():
    predator_prey_references(runs=40)


def test_a_uniform_neighbour_starves_the_predators():
    model = with_rules(dp.load("predator-prey"), neighbour="uniform")
    found = dp.rates(model, steps=600, runs=2, size=60, seed=1)
    assert found.densities["B"].value == 1 and found.rates["lambda"].value is None
    assert "A is absent at the end of 2 of 2 runs" in found.warnings
    json.dumps(found.to_dict(), allow_nan=False)


def test_rock_paper_scissors_reference_value():
    found = dp.rates(dp.load("rock-paper-scissors"), steps=600, runs=16, seed=1)
    assert list(found.rates) == ["lambda", "D_A", "D_B", "D_C"]
    assert agrees(found.rates["lambda"], 0.691, 0.001) and agrees(found.rates["D_A"], 1)
    assert found.rates["lambda"].raw.value == pytest.approx(found.rates["lambda"].value / 2)
    assert len(found.to_dict()["processes"]) == 6


def test_errors_cover_a_known_rate():
    model = dp.load("restricted-birth").updated({"K": "inf", "sigma": 0.2}, size=6)
    for runs in (1, 10):
        found = [dp.rates(model, steps=20, discard=0, runs=runs, seed=s) for s in range(40)]
        z = [(one.rates["sigma"].value - 0.2) / one.rates["sigma"].stderr for one in found]
        assert 0.7 < np.std(z) < 1.6 and abs(np.mean(z)) < 0.7


def test_names():
    reactions = ["A -> 0 : k", "A + B -> 0 : k", "B -> 0 : k", "B -> A : 2", "A -> B : D_A"]
    model = build(reactions, {"A": 1, "B": 1}, {"A": 1}, {"k": 1, "D_A": 1}, size=4)
    found = dp.rates(model, steps=2, dynamics="steps", seed=1)
    assert list(found.rates) == ["k[A -> 0]", "k[A + B -> 0]", "B -> A", "D_A[A -> B]", "D_A"]


def test_the_continuous_coupling_follows_one_loop_and_not_mean_field():
    found = dp.rates(
        dp.load("lotka-volterra").updated(scale=4), steps=3000, discard=50, size=16, seed=1
    )
    for name in ("lambda", "sigma/rho"):
        rate = found.rates[name]
        shift = rate.one_loop - rate.microscopic
        assert agrees(rate, rate.one_loop, 0.01 * abs(shift))
        assert not agrees(rate, rate.microscopic, sigmas=8)


def test_the_coupling_through_a_kernel_follows_one_loop():
    found = dp.rates(predators(8).updated(scale=2), steps=3000, discard=20, seed=1)
    rate = found.rates["B + A@k -> A + A@k"]
    assert agrees(rate, rate.one_loop, 0.05 * abs(rate.one_loop - rate.microscopic))
    assert not agrees(rate, rate.microscopic)


def test_counted_rates_are_the_inputs_even_in_a_fast_decay():
    reactions = ["A -> B : k", "A -> 0 : 0", "0 -> C : s", "B + C -> C : b"]
    model = build(reactions, {"A": 500}, {"A": 30, "B": 20}, {"k": 3, "s": 40, "b": 0.02}, size=2)
    found = dp.rates(model, steps=2, discard=0, runs=40, seed=1)
    for name, value in {"k": 3, "s": 40, "b": 0.02, "D_A": 30, "D_B": 20}.items():
        assert agrees(found.rates[name], value) and not agrees(found.rates[name], 1.1 * value)
    assert found.rates["k"].stderr > 0 and found.rates["A -> 0"].value == 0


def test_the_one_loop_coupling_balances_the_predators():
    """λ⟨ab⟩ = μ⟨a⟩, so the coupling is μ/⟨b⟩; to first order, from the reference density."""
    coupling = counting.continuous.one_loop_rates(dp.load("lotka-volterra"))["lambda"]
    assert coupling == pytest.approx(0.05 * (1 - 0.37801009 / 20), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "dim", "size", "steps", "alpha", "crossover"),
    [
        ("coagulation", 1, 20_000, 1000, 1 / 2, 0.01),
        ("coagulation", 2, 200, 1000, 1, 0.04),
        ("coagulation", 3, 40, 3000, 1, 0.05),
        ("two-species-annihilation", 1, 8000, 5000, 1 / 4, 0.02),
    ],
)
def test_decay_exponents_are_approached(name, dim, size, steps, alpha, crossover):
    found = dp.rates(dp.load(name), dim=dim, size=size, steps=steps, runs=6, seed=1)
    fit = counting.decay_exponents(found)
    assert abs(fit.alpha.value - alpha) < crossover + 3 * fit.alpha.stderr
    assert fit.alpha.value * fit.theta.value == pytest.approx(fit.beta.value, abs=0.02)
    assert fit.logarithmic == (dim == 2) and fit.last >= 10 * fit.first


def test_an_exponential_decay_is_not_called_scaling():
    model = build(["A -> 0 : 0.02"], {"A": 100}, {"A": 1}, size=100)
    assert not counting.decay_exponents(
        dp.rates(model, steps=200, dynamics="steps", seed=1)
    ).scaling


def test_crossover_and_logistic_fit():
    birth = dp.load("restricted-birth")
    half_full = dp.rates(birth, steps=50, runs=20, seed=1)
    fit = counting.logistic_fit(half_full, steps=(0, 50), raw=True)
    assert agrees(fit.intercept, 0.067, 0.0005) and agrees(fit.slope, 0.033, 0.0005)
    with pytest.raises(dp.Refusal, match="no maximum"):
        counting.crossover(half_full)
    small, large = (dp.rates(birth.updated({"K": k}), size=24, steps=130, seed=1) for k in (20, 80))
    assert agrees(counting.logistic_fit(small).capacity, 20)
    times = [counting.crossover(found) for found in (small, large)]
    free_growth = np.log(4 * times[1].filling.value / times[0].filling.value) / np.log1p(
        0.05 / 1.05
    )
    assert times[1].time.value - times[0].time.value == pytest.approx(free_growth, abs=1.5)


def test_the_frequency_of_a_known_signal_and_of_the_rate_equations():
    found = dp.rates(dp.load("predator-prey").updated({"K": 10}), size=40, steps=2, runs=6, seed=1)
    rng, time = np.random.default_rng(1), np.arange(1001)[:, None]
    noise = rng.normal(0, 30, (6, 1001, 2))
    data = xr.Dataset(
        {
            "counts": (("run", "time", "species"), 800 + noise + 40 * np.sin(0.3 * time)),
            "fired": (("run", "time", "process"), np.ones((6, 1001, 5)) * [400, 100, 100, 0, 0]),
        },
        {key: found.data[key] for key in ("starter", "propensity")},
    )
    cycles = counting.oscillation(replace(found, data=data))
    assert cycles.frequency.value == pytest.approx(0.3, abs=0.003)
    assert cycles.macroscopic == pytest.approx(np.sqrt(400 * 100) / 800, rel=0.01)  # √(μσ)
    b, a = 0.5 / 0.8, 0.5 * (1 - 0.5 / 8) / 0.85
    assert cycles.microscopic == pytest.approx(np.sqrt(0.8 * a * 0.85 * b - (0.025 * b) ** 2))
    data["counts"].values[:] = 800 + noise
    with pytest.raises(dp.Refusal, match="no clear peak"):
        counting.oscillation(replace(found, data=data))


def test_the_threshold_of_the_contact_process():
    """In d = 2 it is 1.6488; a finite run survives a little below that."""
    reactions = ["A -> A + A@neighbour : r", "A -> 0 : 1"]
    model = with_rules(build(reactions, {"A": 1}, {}, {"r": 1}, dim=2, size=40), capacity=1)
    found = counting.extinction_threshold(model, "r", 1, 2.5, steps=1000, seed=1)
    assert found.survives == "above" and agrees(found.value, 1.6488, 0.005)
    with pytest.raises(dp.Refusal, match="does not enclose"):
        counting.extinction_threshold(model, "r", 2, 3, steps=50, seed=1)


def test_a_power_law_keeps_to_its_range():
    x = np.arange(1.0, 21)
    fit = counting.power_law(x, np.where(x < 10, x, 3 * x**-0.7), low=9.5, stderr=0.01 + 0 * x)
    assert (fit.low, fit.high, fit.points) == (10, 20, 11)
    assert (fit.exponent.value, fit.amplitude) == pytest.approx((-0.7, 3))
    noisy = 3 * x**-0.7 + np.random.default_rng(1).normal(0, 0.1, (100, 20))
    by_runs = counting.power_law(x, noisy, low=9.5)
    assert by_runs.exponent.stderr == pytest.approx(fit.exponent.stderr, rel=0.25)
    with pytest.raises(dp.Refusal, match="positive"):
        counting.power_law(x, x - 5)
