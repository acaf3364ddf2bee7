"""An infinite cluster in which each task takes the shortest wait of d servers.

Hellemans and Van Houdt, "On the Power-of-d-choices with Least Loaded Server Selection", extended to
c processors. With exponential service, the share u(w) of servers whose wait exceeds w satisfies
u' = c (load x u^d - u). The unit of time is one service.
"""

import math

import numpy as np

from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.numerics import Floats, bisect, quadrature


class LeastWait:
    def __init__(self, load: float, processors: int, d: int) -> None:
        self._load, self._processors, self._d = load, processors, d
        self._all_busy = bisect(self._is_too_busy, 0.0, 1.0)
        self._longest = (40 - math.log(1 - load)) / processors / (1 if d > 1 else 1 - load)

    @property
    def mean_response(self) -> float:
        waits, weights = quadrature(self._longest, 200)
        return 1 + float(weights @ self._waits_over(waits))

    def response_cdf(self, time: float) -> float:
        waits, weights = quadrature(min(time, self._longest), 40)
        return -math.expm1(-time) - float(
            weights @ (self._waits_over(waits) * np.exp(waits - time))
        )

    def _is_too_busy(self, all_busy: float) -> bool:
        """Compares the flows into and out of the states in which every processor is busy."""
        load, processors, d = self._load, self._processors, self._d
        admitted = load * processors * (1 - all_busy**d)
        inflow = admitted * erlang_b(processors - 1, admitted / (1 - all_busy))
        return processors * (all_busy - load * all_busy**d) > inflow

    def _waits_over(self, waits: Floats) -> Floats:
        load, d, scaled = self._load, self._d, self._processors * waits
        if d == 1:
            return self._all_busy * np.exp(-(1 - load) * scaled)
        damping = 1 + load * self._all_busy ** (d - 1) * np.expm1(-(d - 1) * scaled)
        over: Floats = (self._all_busy * np.exp(-scaled) * damping ** (1 / (1 - d))) ** d
        return over
