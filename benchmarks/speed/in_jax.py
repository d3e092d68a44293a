"""The basket's price and all its derivatives in JAX, in single precision."""

import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rbmc_model.formats import FloatArray

_BATCH, _BATCHES = 1 << 16, 256


def _price(numbers: Any, key: Any) -> Any:
    """Takes antithetic pairs, which halve the cost of the normals."""
    starts, sigmas, pairs = numbers
    upper = jnp.zeros((len(starts),) * 2).at[np.triu_indices(len(starts), 1)].set(pairs)
    root = jnp.linalg.cholesky(upper + upper.T + jnp.eye(len(starts)))
    noise = (sigmas[:, None] * root) @ jax.random.normal(key, (len(starts), _BATCH // 2))
    weights = starts * jnp.exp(0.03 - sigmas**2 / 2) / len(starts)
    growth = jnp.exp(noise)
    calls = (jnp.maximum(weights @ each - 100, 0).mean() for each in (growth, 1 / growth))
    return jnp.exp(-0.03) * sum(calls) / 2


def basket_seconds(sigmas: FloatArray, rho: float, errors: FloatArray) -> tuple[float, float]:
    """Returns the time in which the price and its derivatives reach these errors, from the time and
    the variances of some batches, and the price. They are in the order of `--sensitivity all`."""
    count = len(sigmas)
    numbers = jnp.full(count, 100.0), jnp.asarray(sigmas), jnp.full(count * (count - 1) // 2, rho)
    batch = jax.jit(partial(jax.value_and_grad(_price), numbers))
    keys = list(jax.random.split(jax.random.key(0), _BATCHES))
    jax.block_until_ready(batch(keys[0]))
    started = time.perf_counter()
    found = jax.block_until_ready([batch(key) for key in keys])
    seconds = (time.perf_counter() - started) / _BATCHES
    rows = np.array([np.hstack([price, by[1], by[0], by[2]]) for price, by in found])
    return seconds * float((rows.var(axis=0, ddof=1) / errors**2).max()), float(rows[:, 0].mean())
