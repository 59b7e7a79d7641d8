import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from networks import build

import doipeliti as dp


def test_builtin():
    model = dp.load("lotka-volterra")
    assert model.species == ("A", "B")
    assert [r.change for r in model.reactions] == [(-1, 0), (0, 1), (1, -1), (0, -1)]
    assert model.value(model.reactions[3].rate) == sp.Rational(1, 80)
    assert model.updated({"rho": "inf"}).value(model.reactions[3].rate) == 0


def test_scale_keeps_the_shape_of_mean_field():
    model = dp.load("lotka-volterra").updated(scale=4)
    assert model.numbers(r.rate for r in model.reactions) == [1, 1, 0.05 / 4, 1 / 320]
    assert model.numbers(model.initial) == [60, 80]


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "I", "S", "E", "N", "d", "k", "t", "pi", "exp"]
)
def test_any_identifier_is_a_name(name):
    model = build([f"{name} -> 0 : 2 * {name}"], {name: 1}, parameters={name: 3})
    assert model.value(model.reactions[0].rate) == 6


def test_conservation_laws():
    model = build(["2 A -> B : 1", "B -> 2 A : 1", "A -> 0 : 0"], {"A": 1})
    assert model.conservation_laws() == [(1, 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no reactions"),
        ("reactions = [", "not valid TOML"),
        ('reactions = "A -> 0 : 1"', "list of texts"),
        ('reaction = ["A -> 0 : 1"]', "did you mean 'reactions'"),
        ('reactions = ["A -> 0"]', "rate is missing"),
        ('reactions = ["A 0 : 1"]', "one '->'"),
        ('reactions = ["1.5 A -> 0 : 1"]', "whole count"),
        ('reactions = ["A -> 0 : -1"]', "negative"),
        ('reactions = ["A -> 0 : 1/0"]', "not a finite"),
        ('reactions = ["A -> 0 : lamda"]\n[parameters]\nlambda = 1', "did you mean 'lambda'"),
        ('reactions = ["A -> 0 : x^x^x"]\n[parameters]\nx = 99', "exponent"),
        ('reactions = ["A -> 0 : x"]\n[parameters]\nx = nan', "not a number"),
        ('reactions = ["A -> 0 : x"]\n[parameters]\nx = true', "expected a number"),
        ('reactions = ["A -> 0 : 1"]\n[initial]\na = 1', "did you mean 'A'"),
        ('reactions = ["A -> 0 : 1"]\n[diffusion]\nA = -1', "negative"),
        ('reactions = ["A -> 0 : 1"]\n[lattice]\nsize = 2.5', "whole number"),
        ('[parameters]\nx = 1\nreactions = ["A -> 0 : x"]', "above the first table"),
    ],
)
def test_malformed_models_get_one_line(text, cause):
    with pytest.raises(dp.Refusal, match=cause) as refusal:
        dp.loads(text)
    assert "\n" not in str(refusal.value)


def test_unknown_model_and_missing_file(tmp_path):
    with pytest.raises(dp.Refusal, match="did you mean 'lotka-volterra'"):
        dp.load("lotka-voltera")
    with pytest.raises(dp.Refusal, match="cannot read"):
        dp.load(tmp_path / "absent.toml")


@given(st.lists(st.integers(0, 4), min_size=6, max_size=6), st.sampled_from(["", " ", "*", None]))
def test_every_spelling_gives_the_same_stoichiometry(counts, joint):
    def side(numbers):
        pairs = [(n, s) for n, s in zip(numbers, "XYZ", strict=True) if n]
        terms = [" + ".join(s * n) if joint is None else f"{n}{joint}{s}" for n, s in pairs]
        return " + ".join(terms) or "0"

    text = f"{side(counts[:3])} -> {side(counts[3:])} : 1"
    (reaction,) = dp.loads(f'species = ["X", "Y", "Z"]\nreactions = ["{text}"]').reactions
    assert [*reaction.reactants, *reaction.products] == counts
