"""Equation (1) of Mukhopadhyay, Karthik, Mazumdar and Guillemin, "Mean Field and Propagation of
Chaos in Multi-Class Heterogeneous Loss Models", tried on several sizes. The paper simulates one."""

from lbemu.studies.papers.comparison_rows import ExperimentOutput, Published, make_row
from lbemu.studies.papers.experiment_runner import ExperimentRunner

ITEM = "Equation (1)"
CLUSTERS = {"two-sizes": "capacity 8", "three-sizes": "capacities 16, 32"}


def several_sizes(runner: ExperimentRunner) -> ExperimentOutput:
    scenarios = {name: runner.with_tasks(runner.scenario(name), 600_000) for name in CLUSTERS}
    rows = []
    for name, result in runner.simulate(ITEM, scenarios).items():
        assert result.prediction
        fixed_point, recursion = result.prediction, result.prediction.alternatives["recursion"]
        rows += [
            make_row(
                ITEM,
                f"{CLUSTERS[name]}, {size}",
                "blocking",
                Published(recursion.classes[size]["blocking"].value),
                fixed_point.classes[size]["blocking"].value,
                metrics["blocking"],
                fixed_point.method,
            )
            for size, metrics in result.classes.items()
        ]
    note = (
        f"{ITEM}: the printed column is the paper's recursion, evaluated on clusters that are not "
        "in the paper. The prediction is the fixed point of its equation (12)."
    )
    return ExperimentOutput(rows, notes=[note])
