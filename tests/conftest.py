import pytest
from hypothesis import Phase, settings

from lbemu.engines import ladder

# Shrinking a failed simulation can take minutes; --hypothesis-profile=default turns it on.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def short_ladder(request, monkeypatch):
    """The ladder's long simulations would take most of the time of tests that never read it."""
    if "ladder" not in request.node.originalname:
        monkeypatch.setattr(ladder, "LONG_RUN_TASKS", 0)
