import pytest

import rbdyn


@pytest.fixture(params=["kernels", "reference"])
def backend(request):
    """Runs a test once on each implementation."""
    with rbdyn.use_reference(request.param == "reference"):
        yield request.param
