"""Compiles code whose bits do not depend on the number of cores."""

from functools import partial

import jax

# A thread pool may split a sum by its size, and replicas on machines of any size must get the same bits.
_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
# Handing the small steps of one call to other threads costs more than it saves. Cores get whole calls instead.
_IN_ORDER = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
reproducible_jit = partial(jax.jit, compiler_options=_ONE_THREAD | _IN_ORDER)
