"""One loop improves on mean field by a factor Ω: errors against the exact master equation."""

import doipeliti as dp


def error(method: str, scale: int) -> float:
    """In the mean number of bugs at t = 1."""
    model = dp.load("bugs").updated(scale=scale)
    found, exact = (dp.evolve(model, time=1, samples=2, method=m) for m in (method, "exact"))
    return abs(found.mean["A"][-1] - exact.mean["A"][-1])


errors = {
    method: [error(method, scale) for scale in (2, 8)] for method in ("mean-field", "one-loop")
}
print(errors)
