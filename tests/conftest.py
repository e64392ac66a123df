import jax
import pytest
from hypothesis import HealthCheck, settings

# The package must not lean on the caller's settings, so the tests run under the strictest.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_num_cpu_devices", 2)

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(params=["fused", "diffrax"])
def engine(request):
    return request.param
