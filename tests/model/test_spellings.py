"""Files as people type and save them equal clean ones, or are refused with their line."""

from dataclasses import replace

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import doipeliti as dp
from doipeliti.cli.main import run
from doipeliti.model import Lattice, Reaction, files

CLEAN = """# Täuber's model
reactions = [
  "A -> 0 : mu",
  "2 A -> B : lambda^2 * 2",
  "B -> 2 A : 1/3",
]
[parameters]
mu = 0.5
lambda = "1/4"
[initial]
A = 10
B = "mu"
[lattice]
size = 8
"""


def saved(tmp_path, content):
    (tmp_path / "model.toml").write_bytes(content)
    return dp.load(tmp_path / "model.toml")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    assert saved(tmp_path, CLEAN.replace("\n", newline).encode(encoding)) == dp.loads(CLEAN)


def test_a_code_page_is_never_guessed(tmp_path):
    assert saved(tmp_path, CLEAN.replace("mu", "µ").encode("cp1252")) == dp.loads(CLEAN)
    with pytest.raises(dp.Refusal, match=r"line 4: .*code page"):
        saved(tmp_path, CLEAN.replace("lambda", "λ").encode("cp1253", "replace"))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *(("->", arrow) for arrow in ("→", "-->", "⟶", "=>", "–>")),
        *(("-> 0", nothing) for nothing in ("-> ∅", "-> Ø", "->")),
        *(("2 A", pair) for pair in ("2A", "A + A", "2*A", "2 × A")),
        *(("^2 * 2", power) for power in ("**2 * 2", "²·2", "^2 ÷ ½")),
        *(('"1/4"', value) for value in ("1/4", ".25", "25e-2", "“1/4”", "1/4 # a quarter")),
        ("# Täuber's model", "```toml"),
        ("lambda", "λ"),
        ("lambda =", "λ ="),
        ("lambda^", "λ^"),
        ('"mu"', "μ"),
        (" ", "\u00a0"),
        ("A ->", "A\u200b ->"),
        ("A -> 0 :", "0 <- A :"),
        ("size = 8", "size = 2^3"),
        ("size = 8", "size = 8.0"),
        ('[initial]\nA = 10\nB = "mu"', "[initial]\n\tA=1e1\n\tB=mu"),
        ('-> B : lambda^2 * 2",\n  "B -> 2 A :', "<-> B : lambda^2 * 2,"),
        ('-> B : lambda^2 * 2",\n  "B -> 2 A :', "⇌ B : lambda^2 * 2;"),
    ],
)
def test_spellings(clean, typed):
    assert clean in CLEAN
    assert dp.loads(CLEAN.replace(clean, typed)) == dp.loads(CLEAN)


def test_a_greek_letter_is_its_name():
    model = dp.loads('reactions = ["α → ∅ : λ₁ * Λ"]\nparameters = { lambda1 = 1/2, Λ = 3 }')
    assert (model.species, [*model.parameters]) == (("α",), ["lambda1", "Lambda"])
    assert model.reactions[0].text == "α -> 0 : lambda1 * Lambda"
    assert model.updated({"λ1": 2}) == model.updated({"lambda1": 2}) != model


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("lambda^", "lamda^", "line 4: .*did you mean 'lambda'"),
        ("1/3", "-1/3", "line 5: .*negative"),
        ("1/3", "0,3", "line 5: .*decimal point"),
        ("B -> 2 A", "B <-> 2 A", "line 5: .*two rates"),
        ("B -> 2 A : 1/3", "B <-> 2 A : 0,3", "line 5: .*two rates"),
        ("B -> 2 A", "21 B -> A", "line 5: too many reactants"),
        ('mu",', 'mu"', "line 4: .*comma"),
        ('mu",', "mu,", "line 3: .*closing quote"),
        ("0.5", "0,5", "line 8: .*decimal point"),
        ("0.5", "0.5\nμ = 1", "line 9: .*twice"),
        ("0.5", "0.5\nmu = 1", "line 9: .*twice"),
        ("0.5", '0.5\nstart = "exact"', "line 9: .*above the first table"),
        ("[initial]", "[intial]", "line 10: .*did you mean 'initial'"),
        ("A = 10", "A = -10", "line 11: .*negative"),
        ('B = "mu"', 'b = "mu"', "line 12: .*did you mean 'B'"),
        ("size", "sise", "line 14: .*did you mean 'size'"),
        ("= 8", "= 8.5", "line 14: .*whole number"),
        ("= 8", "= 8\ndim = 1000000000", "line 15: too many dimensions"),
    ],
)
def test_refusals_name_the_line(clean, typed, message):
    with pytest.raises(dp.Refusal, match=f"^{message}"):
        dp.loads(CLEAN.replace(clean, typed, 1))


def test_idle_species_and_rates_of_0_and_1():
    model = dp.loads(
        'species = ["A", "E", "Z"]\nreactions = ["A + E -> E : 1", "A -> 2 A : 0"]\n'
        "initial = { A = 1, E = 2, Z = 3 }"
    )
    assert model.numbers(r.rate for r in model.reactions) == [1, 0]
    assert model.conservation_laws() == [(0, 1, 0), (0, 0, 1)]


def test_limits_hold_for_files(tmp_path, monkeypatch):
    many = [f"X{i} -> 0 : 1" for i in range(1001)]
    assert len(dp.loads(f"reactions = {many[:1000]}").species) == 1000
    for text, cause in [
        (f"reactions = {many}", "too many species"),
        (f"reactions = {many[:1] * 10_001}", "too many reactions"),
        ("#" * 2_000_001, "too many characters"),
        ("a." * 5000 + "b = 1", "too many dotted parts"),
        (f'reactions = ["A -> 0 : {"exp(-" * 29}1{")" * 29}"]', "too many exponentials"),
        ('reactions = ["A -> 0 : log(2) + log(3) - log(6)"]', "no certain sign"),
        ("reactions = " + "[" * 5000, "nested"),
        (f'reactions = ["A -> 0 : {"*".join(["1e299"] * 2000)}"]', "too many digits"),
    ]:
        with pytest.raises(dp.Refusal, match=cause):
            dp.loads(text)
    with pytest.raises(dp.Refusal, match="not a text file"):
        saved(tmp_path, b"PK\3\4\0\0" + bytes(range(256)))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(dp.Refusal, match="too many bytes"):
        saved(tmp_path, CLEAN.encode())


def test_limits_hold_for_models_built_in_python():
    model, mu = dp.loads(CLEAN), sp.Symbol("mu")
    deep = mu
    for _ in range(150):
        deep = sp.Mul(mu, sp.Add(deep, 1, evaluate=False), evaluate=False)
    for changes, cause in [
        ({"initial": (deep, mu)}, "nested"),
        ({"species": ("A", "\\input{x}")}, "not a name"),
        ({"reactions": (Reaction((21, 0), (0, 0), mu, "21 A -> 0"),)}, "too many reactants"),
    ]:
        with pytest.raises(dp.Refusal, match=cause):
            replace(model, **changes)
    with pytest.raises(dp.Refusal, match="too many dimensions"):
        Lattice(dim=10**9)


def test_control_characters_never_reach_the_terminal(tmp_path, capsys):
    path = tmp_path / "a\x1b[2J.toml"
    for text, code in [(CLEAN, 0), (CLEAN.replace("B ->", "\\u001b[2J ->"), 2)]:
        path.write_text(text, encoding="utf-8")
        assert run(["derive", str(path), "--stage", "action"]) == code
        assert "\x1b" not in "".join(capsys.readouterr())


@given(
    st.integers(0, len(CLEAN)), st.integers(0, 4), st.text("\"'“#=[]{},\n\\:<>-@ λ²0A.", max_size=4)
)
def test_any_slip_is_read_or_refused_in_one_line(place, dropped, added):
    try:
        assert dp.loads(CLEAN[:place] + added + CLEAN[place + dropped :]).species
    except dp.Refusal as refusal:
        assert "\n" not in str(refusal)
