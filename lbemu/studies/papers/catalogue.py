"""Lists the papers, and the experiments that are rerun for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from lbemu.errors import InputError, suggest
from lbemu.scenario.decoding import fold
from lbemu.studies.papers import (
    batch_filling,
    heterogeneous_loss,
    insensitive_figures,
    insensitive_formulas,
    mixed_erlang,
    multi_class_check,
)
from lbemu.studies.papers.comparison_rows import ExperimentOutput
from lbemu.studies.papers.experiment_runner import ExperimentRunner

PaperExperiment = Callable[[ExperimentRunner], ExperimentOutput]


@dataclass(frozen=True, kw_only=True)
class Paper:
    name: str
    authors: str
    title: str
    covers: str
    experiments: Sequence[PaperExperiment]
    notes: Sequence[str] = ()
    """These say what is left out, and what was chosen where the paper gives no detail."""
    quick_note: str = ""


_LONG_RUNS = "The paper averages 10,000 runs of unstated length. Here each point is a single run."

PAPERS = (
    Paper(
        name="heterogeneous-loss",
        authors="Mukhopadhyay, Mazumdar and Guillemin (2015)",
        title="The Power of Randomized Routing in Heterogeneous Loss Systems",
        covers="Table I, Figures 2 and 3",
        experiments=(
            heterogeneous_loss.insensitivity,
            partial(heterogeneous_loss.accuracy, item="Figure 2"),
            partial(heterogeneous_loss.routing_comparison, ratio_item="Figure 3"),
        ),
        notes=(_LONG_RUNS, "Left out: Figure 1, which is a diagram."),
    ),
    Paper(
        name="multi-class-loss",
        authors="Mukhopadhyay, Karthik, Mazumdar and Guillemin (2015)",
        title="Mean Field and Propagation of Chaos in Multi-Class Heterogeneous Loss Models",
        covers="Table I, Figures 1 and 2, equation (1)",
        experiments=(
            heterogeneous_loss.insensitivity,
            partial(heterogeneous_loss.accuracy, item="Figure 1"),
            partial(
                heterogeneous_loss.routing_comparison,
                ratio_item="Figure 2(b)",
                blocking_item="Figure 2(a)",
            ),
            multi_class_check.several_sizes,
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
        experiments=(
            mixed_erlang.global_stability,
            mixed_erlang.convergence,
            mixed_erlang.sensitivity,
        ),
        quick_note=", and 1/60 for Table II",
    ),
    Paper(
        name="batch-filling",
        authors="Ying, Srikant and Kang (2015)",
        title="The Power of Slightly More than One Sample in Randomized Load Balancing",
        covers="Table I, Figures 6 to 13",
        experiments=(
            batch_filling.longest_queues,
            *(
                partial(batch_filling.delays, batches=sizes, load=load)
                for sizes in batch_filling.BATCHES
                for load in batch_filling.MATCHING_RATIOS
            ),
        ),
        notes=(
            "The matching d is the probe ratio at which a policy has the delay of power-of-two on "
            "the same jobs, found by linear interpolation. For random batches the paper says only "
            "that its conclusions hold, so the same published ratios are used.",
            "Left out: Figures 1 to 5, which are diagrams; the delays of Table I, which are orders "
            "of growth and give no number; and simulations of batch-sampling near d = 1, whose "
            "queues take hundreds of service times to settle.",
        ),
        quick_note="; it does not simulate λ = 0.9",
    ),
    Paper(
        name="insensitive",
        authors="Jonckheere and Prabhu (2016)",
        title="Asymptotics of Insensitive Load Balancing and Blocking Phases",
        covers="Figures 1 to 4, the blocking and sojourn formulas",
        experiments=(
            insensitive_figures.policies,
            insensitive_figures.asymptotics,
            insensitive_figures.decay,
            insensitive_figures.pooling,
            insensitive_formulas.formulas,
        ),
        notes=("Figure 2: the formula for ρ = 1 is not drawn; it is the row of Corollary 6.",),
    ),
)


def find(name: str) -> Paper:
    papers = {paper.name: paper for paper in PAPERS}
    if fold(name) not in papers:
        raise InputError(f"{name[:100]}: no such paper; {suggest(name, papers)}")
    return papers[fold(name)]
