import os

import pytest
from entries import CLEAN, ENTRIES, NEEDS
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", params=["numpy", "compiled"])
def engine(request):
    if request.param == "compiled":
        pytest.importorskip("vanloan._kernel._compiled")
    return request.param


@pytest.fixture
def plant():
    """A damped oscillator with two inputs and two outputs, none of its matrices symmetric."""
    import control as ct

    return ct.ss(
        [[0, 1], [-4, -0.5]],
        [[0, 0.25], [1, 2]],
        [[1, 0], [0.5, 3]],
        [[0, 0], [0.75, 0]],
        states=["pos", "vel"],
        inputs=["force", "wind"],
        outputs=["camera", "radar"],
        name="plant",
    )


@pytest.fixture
def noise():
    return {"L": [[0.5, 0], [1, 2]], "Q": [[2, 0.5], [0.5, 1]], "R": [[0.25, 0.125], [0.125, 4]]}


@pytest.fixture(params=ENTRIES)
def entry(request):
    """Return a function of changes to the clean arguments, and the names that it uses."""
    if request.param in NEEDS:
        pytest.importorskip(NEEDS[request.param])
    function, uses = ENTRIES[request.param]
    return (lambda **changes: function(CLEAN | changes)), uses
