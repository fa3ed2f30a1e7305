"""Compiles code whose bits do not depend on the number of cores."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax

from nashflock_games.playing.rewriting import run_rewritten
from nashflock_games.playing.tiled_products import tiled_product

# A thread pool may split a sum by its size, and replicas on machines of any size must get the same bits.
_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
# Handing the small steps of one call to other threads costs more than it saves. Cores get whole calls instead.
_IN_ORDER = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}


def reproducible_jit(function: Callable[..., Any], **options: Any) -> Any:
    """As `jax.jit`."""

    @wraps(function)
    def with_tiled_products(*arguments: Any) -> Any:
        return run_rewritten(tiled_product, *jax.make_jaxpr(lambda: function(*arguments), return_shape=True)())

    return jax.jit(with_tiled_products, compiler_options=_ONE_THREAD | _IN_ORDER, **options)
