"""Print every speed ratio, or those of the groups named on the command line."""

import sys

from estimators import frequency
from formulas import evaluators, start_up
from simulators import peers, scaling

GROUPS = {group.__name__: group for group in (peers, scaling, start_up, evaluators, frequency)}

if __name__ == "__main__":
    for name in sys.argv[1:] or GROUPS:
        GROUPS[name]()
