"""An estimate with its 95% interval."""

import math
from typing import NamedTuple

Z = 1.959963984540054


class Estimate(NamedTuple):
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""
