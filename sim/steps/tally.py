"""What the two kernels share. Both sample the same chain of attempts.

`out` is (counts[step, species], fired[step, process], clock[step]); row 0 is the start, and row t
gathers step t while it lasts. A kernel returns once step `last` is done, or `tally[DRAWS]` is 0,
to which it may set it to ask for a new epoch. It can resume in the middle of a step.
"""

from typing import Any

from ..compiler import compiled

Array = Any  # of NumPy; its stubs take an element at an unsigned index for an array
# The entries of `tally`: the random stream, the open step, and its attempts that are left.
KEY0, KEY1, COUNTER, STEP, LEFT, ATTEMPTS, DRAWS, TALLY = range(8)


@compiled
def next_step(tally: Array, out: Any) -> None:
    counts, _, clock = out
    tally[STEP] += 1
    step, tally[LEFT] = tally[STEP], 0
    if step < len(clock):
        clock[step] = clock[step - 1]
        for s in range(counts.shape[1]):
            counts[step, s] = counts[step - 1, s]
            tally[LEFT] += counts[step, s]
