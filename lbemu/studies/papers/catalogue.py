"""The papers, and what is rerun of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from lbemu.errors import InputError, suggest
from lbemu.scenario.decoding import fold
from lbemu.studies.papers import batches, formulas, insensitive, loss, mixed_erlang, recursion
from lbemu.studies.papers.experiment_runner import ExperimentRunner
from lbemu.studies.papers.findings import Findings

Exhibit = Callable[[ExperimentRunner], Findings]


@dataclass(frozen=True, kw_only=True)
class Paper:
    name: str
    authors: str
    title: str
    covers: str
    exhibits: Sequence[Exhibit]
    notes: Sequence[str] = ()
    """What is left out, or chosen for want of the paper's word."""
    quick_also: str = ""


_LONG_RUNS = "The paper averages 10,000 runs of a length it does not state; each point here is one."

PAPERS = (
    Paper(
        name="heterogeneous-loss",
        authors="Mukhopadhyay, Mazumdar and Guillemin (2015)",
        title="The Power of Randomized Routing in Heterogeneous Loss Systems",
        covers="Table I, Figures 2 and 3",
        exhibits=(
            loss.insensitivity,
            partial(loss.accuracy, item="Figure 2"),
            partial(loss.efficacy, ratio_item="Figure 3"),
        ),
        notes=(_LONG_RUNS, "Left out: Figure 1, which is a diagram."),
    ),
    Paper(
        name="multi-class-loss",
        authors="Mukhopadhyay, Karthik, Mazumdar and Guillemin (2015)",
        title="Mean Field and Propagation of Chaos in Multi-Class Heterogeneous Loss Models",
        covers="Table I, Figures 1 and 2, equation (1)",
        exhibits=(
            loss.insensitivity,
            partial(loss.accuracy, item="Figure 1"),
            partial(loss.efficacy, ratio_item="Figure 2(b)", blocking_item="Figure 2(a)"),
            recursion.several_sizes,
        ),
        notes=(_LONG_RUNS,),
    ),
    Paper(
        name="mixed-erlang",
        authors="Vasantam, Mukhopadhyay and Mazumdar (2017)",
        title=(
            "Mean-field analysis of loss models with mixed-Erlang distributions under Power-of-d "
            "routing"
        ),
        covers="Tables I and II, Figure 1",
        exhibits=(mixed_erlang.attraction, mixed_erlang.convergence, mixed_erlang.sensitivity),
    ),
    Paper(
        name="batch-filling",
        authors="Ying, Srikant and Kang (2015)",
        title="The Power of Slightly More than One Sample in Randomized Load Balancing",
        covers="Table I, Figures 6 to 13",
        exhibits=(
            batches.longest_queues,
            *(
                partial(batches.delays, batches=sizes, load=load)
                for sizes in batches.BATCHES
                for load in batches.MATCHING_RATIOS
            ),
        ),
        notes=(
            "A matching d is where a policy's delay crosses power-of-two's on the same jobs, by "
            "straight lines between the simulated ratios. For random batches the paper says only "
            "that its conclusions hold, so the same printed ratios stand there.",
            "Left out: Figures 1 to 5, which are diagrams; the delays of Table I, which are orders "
            "of growth and give no number; and simulations of batch-sampling near d = 1, whose "
            "queues take hundreds of service times to settle.",
        ),
        quick_also=", and leaves λ = 0.9 to theory",
    ),
    Paper(
        name="insensitive",
        authors="Jonckheere and Prabhu (2016)",
        title="Asymptotics of Insensitive Load Balancing and Blocking Phases",
        covers="Figures 1 to 4, the blocking and sojourn formulas",
        exhibits=(
            insensitive.policies,
            insensitive.asymptotics,
            insensitive.decay,
            insensitive.pooling,
            formulas.formulas,
        ),
        notes=("Figure 2: the formula for ρ = 1 is not drawn; it is the row of Corollary 6.",),
    ),
)


def find(name: str) -> Paper:
    papers = {paper.name: paper for paper in PAPERS}
    if fold(name) not in papers:
        raise InputError(f"{name[:100]}: no such paper; {suggest(name, papers)}")
    return papers[fold(name)]
