"""Checks the published formulas of Jonckheere and Prabhu against the exact product form."""

import math

import numpy as np
from scipy.integrate import quad

from lbemu.studies.papers.comparison_rows import (
    ComparisonRow,
    ExperimentOutput,
    Published,
    make_row,
)
from lbemu.studies.papers.experiment_runner import ExperimentRunner
from lbemu.theory.solvers import insensitive_asymptotics, insensitive_product_form
from lbemu.theory.solvers.pools import ServerPool, SteadyState, TaskStream

SERVERS, DEPTH = 400, 2
"""Enough servers for each formula's leading term to be close, where it is right."""


def theorem_6_excess(servers: int, depth: int, load: float) -> float:
    return ((load - 1) * servers) ** -depth


def theorem_7(servers: int, depth: int, load: float) -> float:
    a = (load - 1) * servers ** (depth / (depth + 1))
    divisor = math.factorial(depth + 1)
    integral = quad(lambda u: math.exp(a * u - u ** (depth + 1) / divisor), 0, math.inf)[0]
    return float(servers ** (-depth / (depth + 1)) / integral)


def corollary_6(servers: int, depth: int) -> float:
    power = 1 / (depth + 1)
    constant = math.factorial(depth + 1) ** power * power * math.gamma(power)
    return float(constant * servers ** (-depth * power))


def sojourn_after_theorem_10(depth: int, load: float) -> float:
    law = (
        insensitive_product_form.limit([ServerPool(1, "ps", depth)], TaskStream(load))
        .pool_states[0]
        .by_units
    )
    tasks = np.arange(len(law))
    return float(((depth - tasks) / (depth - law @ tasks) * tasks) @ law / load)


def formulas(runner: ExperimentRunner) -> ExperimentOutput:
    n, depth = SERVERS, DEPTH

    def exact(load: float) -> SteadyState:
        return insensitive_product_form.exact([ServerPool(n, "ps", depth)], TaskStream(load))

    def exact_row(
        item: str, load: float, printed: float, found: float, what: str = "blocking"
    ) -> ComparisonRow:
        case, model = f"n = {n}, θ = {depth}, ρ = {load}", "insensitive routing, product form"
        return make_row(item, case, what, Published(printed), found, None, model, exact=True)

    def blocking(item: str, load: float, printed: float) -> ComparisonRow:
        return exact_row(item, load, printed, exact(load).mean_blocking)

    fluid = 1 - 1 / 1.5
    excess = exact(1.5).mean_blocking - fluid
    rows = [
        blocking("Theorem 5", 0.9, insensitive_asymptotics.subcritical(n, depth, 0.9)),
        exact_row("Theorem 6", 1.5, theorem_6_excess(n, depth, 1.5), excess, "second term"),
        blocking("Theorem 7", 1.02, theorem_7(n, depth, 1.02)),
        blocking("Corollary 6", 1.0, corollary_6(n, depth)),
        blocking("Theorem 10", 1.5, fluid),
        exact_row(
            "Section 5.3",
            0.9,
            sojourn_after_theorem_10(depth, 0.9),
            exact(0.9).sojourn,
            "sojourn_mean",
        ),
    ]
    littles = insensitive_product_form.limit([ServerPool(1, "ps", depth)], TaskStream(0.9)).sojourn
    notes = [
        "For theorems, the printed column is the paper's formula, evaluated.",
        "Theorem 6 with its second term divided by ρ gives "
        f"{insensitive_asymptotics.supercritical(n, depth, 1.5) - fluid:.4g}.",
        "Theorem 7 with the sign of its linear term reversed gives "
        f"{insensitive_asymptotics.critical(n, depth, 1.02):.4g}.",
        "Corollary 6 with its constant inverted gives "
        f"{insensitive_asymptotics.critical(n, depth):.4g}.",
        f"Section 5.3: Little's law on the same limit gives {littles:.4g}.",
    ]
    return ExperimentOutput(rows, notes=notes)
