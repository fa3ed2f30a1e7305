"""Compiles code whose bits do not depend on the number of cores."""

from functools import partial

import jax

# A thread pool may split a sum by its size, and replicas on machines of any size must get the same bits.
_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
reproducible_jit = partial(jax.jit, compiler_options=_ONE_THREAD)
