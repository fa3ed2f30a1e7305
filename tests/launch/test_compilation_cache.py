import os
import subprocess
import sys

from jax._src.compilation_cache import compress_executable

from nashflock_solver.storage.compilation_cache import CompilationCache

# Prints how many programs came from the cache.
COMPILE = """
import jax, numpy
from nashflock_solver.runtime import configure_jax
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
configure_jax()
assert float(jax.jit(lambda x: 2 * x)(numpy.float32(2))) == 4
print(events.count("/jax/compilation_cache/cache_hits"))
"""


def key(number):
    return f"jit_f-{number:064x}"


def test_a_process_mends_a_torn_entry_quietly_and_shrinks_an_overgrown_cache(tmp_path):
    def hits():
        environment = {**os.environ, "NASHFLOCK_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-W", "error", "-c", COMPILE], env=environment))

    with (tmp_path / f"{key(0)}-cache").open("wb") as old:
        old.truncate(2**30)
    assert hits() == 0
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [hits(), hits()] == [0, 1]


def test_the_least_recently_used_entries_go_and_other_files_stay(tmp_path):
    value = compress_executable(os.urandom(1000))
    cache = CompilationCache(tmp_path, max_bytes=3 * len(value))
    for age, name in enumerate(["my-cache", f".{key(9)}-cache.123.partial", *(f"{key(n)}-cache" for n in range(3))]):
        (tmp_path / name).write_bytes(value)
        os.utime(tmp_path / name, (age, age))
    assert cache.get(key(0)) == value
    cache.put(key(3), value)
    assert {path.name for path in tmp_path.iterdir()} == {"my-cache", *(f"{key(n)}-cache" for n in (0, 2, 3))}


def test_a_folder_that_has_gone_only_costs_a_compilation(tmp_path):
    cache = CompilationCache(tmp_path / "gone")
    cache.put(key(0), compress_executable(b"code"))
    assert cache.get(key(0)) is None
