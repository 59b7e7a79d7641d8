"""How large a model may be. Each limit is far above real use, and is checked before the work."""

from .errors import Refusal

MAX_FILE_BYTES = 20_000_000  # SBML is wordy
MAX_TOML_CHARACTERS = 2_000_000
MAX_SPECIES = 1000
MAX_REACTIONS = 10_000
MAX_PARAMETERS = 20_000
MAX_ORDER = 20
MAX_PRODUCTS = 1_000_000
MAX_NAME = 200
MAX_DIM = 32
MAX_SIZE = 10**12

MAX_TOKENS = 10_000
MAX_DEPTH = 60
MAX_TOWER = 6  # exp, log and irrational powers inside one another; SymPy slows exponentially
MAX_EXPONENT = 100
MAX_DIGITS = 300


def at_most(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise Refusal(f"too many {what}: the limit is {limit:,}")
