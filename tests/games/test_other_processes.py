"""A simulator behaves in a sandbox as it does here, may start processes of its own, and leaves none behind."""

import importlib
import os
import random
import signal
import subprocess
import sys
import warnings
from contextlib import closing, contextmanager
from copy import deepcopy

import numpy as np
import psutil
import pytest

import nashflock as nf
from nashflock_games.loading.load import load_game, locate
from nashflock_games.loading.pickling import hand_over
from nashflock_games.playing.factory import simulator_for
from nashflock_games.playing.precision import pinned
from nashflock_games.running.attempts import Attempts
from nashflock_games.running.failures import Tolerance
from support.command import spawned
from support.processes import wait_for, wait_until_dead

SPACES = [nf.Box(0, 1)] * 2
HEAD = """
import ctypes, multiprocessing, os, subprocess, sys, threading, time, warnings
from pathlib import Path
import numpy as np
import nashflock as nf
SPACES = [nf.Box(0, 1)] * 2
"""
# For a script: what two plays pay in a sandbox.
PLAYED = """
def played(game):
    from nashflock_games.playing.factory import simulator_for
    from nashflock_games.running.attempts import Attempts
    from nashflock_games.running.failures import Tolerance
    from nashflock_games.loading.load import halt_if_loading
    halt_if_loading()
    attempts = Attempts(simulator := simulator_for(game), Tolerance(retries=1), id, int)
    states = simulator.deal(np.random.default_rng(0), 2)
    print(attempts.score("payoffs", states, [np.full((2, 1), 0.5)] * 2).values[0].tolist())
    attempts.close()
"""
POOLED = """
def prepare(price):
    global PRICE
    PRICE = price

def revenue(output):
    return PRICE * output

def market(method: str = "fork"):
    def payoffs(state, actions):
        with multiprocessing.get_context(method).Pool(1, prepare, [1 - np.sum(actions) / 2]) as pool:
            return pool.map(revenue, np.concatenate(actions))
    return nf.BlackBoxGame(SPACES, payoffs)
"""


@contextmanager
def sandboxed(game, retries=1):
    """Gives a function that makes so many plays."""
    simulator, rng = simulator_for(game), np.random.default_rng(0)
    with closing(Attempts(simulator, Tolerance(retries=retries), id, int)) as attempts:
        yield lambda n=1: attempts.score("payoffs", simulator.deal(rng, n), [np.full((n, 1), 0.5)] * 2).values


def played(game, n=1, retries=1):
    with sandboxed(game, retries) as play:
        return play(n)


def written(folder, text, name="market.py"):
    (folder / name).write_text(HEAD + text)
    return folder / name


def output_of(*arguments):
    ended = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=200)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout.splitlines()


def test_the_sandbox_has_this_process_s_warning_filters_and_numpy_s_modes():
    class Unsettled(UserWarning):
        pass

    def payoffs(*_):
        warnings.warn("no root", Unsettled, stacklevel=1)
        return [np.float64(1e-300) ** 2, 0]

    game = nf.BlackBoxGame(SPACES, payoffs)
    with pytest.raises(nf.GameError, match=r"(?s)test_other_processes.py.*warnings.warn.*Unsettled: no root"):
        played(game)
    warnings.simplefilter("ignore", Unsettled)
    with np.errstate(under="raise"), pytest.raises(nf.GameError, match="underflow"):
        played(game)


@pytest.mark.parametrize("generator", [np.random.default_rng(1), random.Random(1)])
def test_no_new_process_rewinds_a_game_s_own_generator(generator, tmp_path):
    def payoffs(*_):
        with (tmp_path / "draws").open("a") as log:
            print(generator.random(), file=log)
        if len((tmp_path / "draws").read_text().split()) in (1, 5):
            os._exit(9)
        return [0, 0]

    game = nf.BlackBoxGame(SPACES, payoffs)
    played(game, 5), played(game, 2)
    assert len(set((tmp_path / "draws").read_text().split())) == 9


def test_a_generator_that_is_only_copied_and_the_global_ones_give_what_they_do_here():
    template, shock = np.random.default_rng(), np.random.random
    game = nf.BlackBoxGame(SPACES, lambda *_: [deepcopy(template).random(), shock()])
    for _ in range(2):
        assert np.array_equal(played(game, 3), played(game, 3, retries=0))


def test_the_sandbox_imports_jax_only_for_a_game_that_does_and_in_its_precision():
    def payoffs(*_):
        import jax.numpy as jnp

        return [0, jnp.ones(2).sum().itemsize]

    assert payoffs() == [0, 4]
    assert not played(nf.BlackBoxGame(SPACES, lambda *_: ["jax" in sys.modules] * 2)).any()
    assert played(pinned(nf.BlackBoxGame(SPACES, payoffs), True)).tolist() == [[0, 8]]


def test_a_library_that_has_used_openmp_plays_on(tmp_path):
    text = """
omp = ctypes.CDLL("libgomp.so.1")
def team():
    members = []
    work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(members.append)
    omp.GOMP_parallel(work, None, 2, 0)
    return len(members)
team()
game = nf.BlackBoxGame(SPACES, lambda *_: [team(), os.getpid()])
"""
    try:
        game = load_game(f"{written(tmp_path, text)}:game")[0]
    except nf.InputError:
        pytest.skip("needs GNU OpenMP")
    [(threads, pid)] = played(game)
    assert (threads, pid != os.getpid()) == (2, True)


def test_a_module_is_played_with_the_values_that_it_has_here_and_its_own_resources(tmp_path, monkeypatch):
    text = """
import queue
DEMAND, UNSET, libc = 1.0, object(), ctypes.CDLL(None)
libc.strdup.restype, libc.strlen.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
HANDLE = libc.strdup(b"four")

class Clerk:
    fee = 0
    def __init__(self):
        self.tax, self.asked, self.answered = 0, queue.Queue(), queue.Queue()
        threading.Thread(target=self.serve, daemon=True).start()
    def serve(self):
        while self.asked.get():
            self.answered.put(DEMAND + self.tax + self.fee)
    def payoffs(self, state, actions, mode=UNSET):
        self.asked.put(True)
        return [self.answered.get() + libc.strlen(HANDLE) * (mode is UNSET), os.getpid()]

clerk = Clerk()
"""
    written(tmp_path, text, "clerks.py")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("clerks")
    module.DEMAND, module.clerk.tax, module.Clerk.fee = 10, 200, 3000
    try:
        [(paid, pid)] = played(nf.BlackBoxGame(SPACES, module.clerk.payoffs))
    finally:
        sys.modules.pop("clerks").clerk.asked.put(False)
    assert (paid, pid != os.getpid()) == (3214, True)


def test_a_factory_s_resources_are_made_again_from_the_text_that_the_run_began_with(tmp_path):
    text = """
def market(shift: int = 0):
    libc, drawn = ctypes.CDLL(None), np.random.default_rng().random()
    return nf.BlackBoxGame(SPACES, lambda *_: [libc.abs(-100) + shift + drawn, os.getpid()])
"""
    game = load_game(f"{written(tmp_path, text)}:market", {"shift": 5})[0]
    written(tmp_path, "raise SystemExit")
    with sandboxed(game) as play:
        [first] = play()
        # Killed while it is idle, which no play is to blame for.
        (process := psutil.Process(int(first[1]))).kill()
        wait_until_dead([process])
        [second] = play()
    assert first[0] == second[0] == game.payoffs()[0]


def test_a_game_that_no_other_process_can_have_plays_here_with_a_warning(caplog):
    shocks = (shock for shock in range(9))
    assert played(nf.BlackBoxGame(SPACES, lambda *_: [1 / next(shocks), os.getpid()])).tolist() == [[1, os.getpid()]]
    assert "a crash ends the run" in caplog.text
    assert "generator" in caplog.text


def test_states_that_cannot_be_pickled_are_dealt_again_if_that_gives_the_same():
    def game(draw):
        return nf.BlackBoxGame(
            SPACES,
            lambda state, _: [state[0], os.getpid()],
            lambda rng: (draw(rng), (_ for _ in ())),
            lambda state, _: state[0],
        )

    sound = game(lambda rng: rng.random())
    there, here = played(sound, 3), played(sound, 3, retries=0)
    assert ((there == here) == [True, False]).all()
    with pytest.raises(nf.InputError, match=r"(?s)'generator'.*same seed gave other states"):
        played(game(lambda _: os.getpid()))


def test_a_notebook_s_game_keeps_its_classes_locks_logs_caches_and_pools(tmp_path):
    cells = """
import functools
lock, log = threading.Lock(), open(sys.argv[1], "w")
class State:
    pass
@functools.cache
def bonus(n):
    return n and 1 + bonus(n - 1)
inner = market("spawn").payoffs
def payoffs(state, actions):
    with lock:
        print("played", file=log)
        return [inner(state, actions)[0] + bonus(2) * isinstance(state, State), os.getpid() != PARENT]
PARENT = os.getpid()
played(nf.BlackBoxGame(SPACES, payoffs, lambda rng: State()))
"""
    assert output_of("-c", HEAD + PLAYED + POOLED + cells, tmp_path / "log") == ["[2.25, 1.0]"]
    assert (tmp_path / "log").read_text().split() == ["played"] * 2


def test_a_script_without_a_guard_is_run_again_only_for_its_resources_and_only_to_its_first_solve(tmp_path):
    text = """
libc, parent = ctypes.CDLL(None), os.getpid()
for demand in (1, 2):
    played(nf.BlackBoxGame(SPACES, lambda *_: [libc.abs(-demand), os.getpid() != parent]))
print(market("forkserver").payoffs(None, [np.ones(1), np.zeros(1)])[0])
"""
    assert output_of(written(tmp_path, PLAYED + POOLED + text)) == ["[1.0, 1.0]", "[2.0, 1.0]", "0.5"]


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_the_workers_of_a_game_s_pool_can_import_its_file(method, tmp_path):
    written(tmp_path, POOLED, "a market.v2.py")
    script = f"""
from nashflock_games.loading.load import load_game
game = load_game({str(tmp_path / "a market.v2.py:market")!r}, {{"method": {method!r}}})[0]
print(game.payoffs(None, [np.ones(1), np.zeros(1)])[0])
"""
    assert output_of("-c", HEAD + script) == ["0.5"]


def test_the_workers_of_a_game_s_pool_find_a_script_s_functions_in_its_copies(tmp_path):
    text = f"""
from {locate.__module__} import locate
from {hand_over.__module__} import hand_over
print(locate(market).name, hand_over(market, "game", Path(__file__).parent).name, sep="\\n")
"""
    names = output_of(written(tmp_path, POOLED + text))
    script = """
from nashflock_games.loading.load import load_game
for name in sys.argv[1:]:
    print(load_game(name, {"method": "spawn"})[0].payoffs(None, [np.ones(1), np.zeros(1)])[0])
"""
    assert output_of("-c", HEAD + script, *names) == ["0.5", "0.5"]


def test_a_pool_is_not_taken_for_a_generator_of_the_game_s_own(tmp_path):
    text = "game = nf.BlackBoxGame(SPACES, lambda *_: [bool(multiprocessing.get_context('fork').Lock()), 0])"
    assert nf.check(f"{written(tmp_path, text)}:game").payoffs_used <= 17


def test_a_worker_plays_with_a_forked_pool_and_with_the_session_s_filters(tmp_path):
    text = """
def strict():
    inner = market().payoffs
    def payoffs(state, actions):
        if "nashflock_worker.compute" not in sys.orig_argv:
            return [0, 0]
        inner(state, actions)
        warnings.warn("no root on a worker", RuntimeWarning)
        return [0, 0]
    return nf.BlackBoxGame(SPACES, payoffs)
"""
    game = f"{written(tmp_path, POOLED + text)}:strict"
    with pytest.raises(nf.NashflockError, match="RuntimeWarning: no root on a worker"):
        nf.solve(game, workers=1, max_payoffs=100)


HANGING = """
def hang(*_):
    apart = subprocess.Popen(["sleep", "600"], start_new_session=True)
    if not (fork := os.fork()):
        time.sleep(600)
    Path(__file__).with_name("pids").write_text(f"{os.getpid()} {apart.pid} {fork}")
    time.sleep(600)

def on_a_worker(*_):
    return hang() if "nashflock_worker.compute" in sys.orig_argv else [0, 0]

if sys.argv[-1] == "serve":
    hang()
python = nf.BlackBoxGame(SPACES, hang)
program = nf.BlackBoxGame(SPACES, nf.Program([sys.executable, __file__, "serve"], timeout=600))
distant = nf.BlackBoxGame(SPACES, on_a_worker)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows whose a process is that has left its group")
@pytest.mark.parametrize(
    ("name", "options", "ending"),
    [
        ("program", [], signal.SIGKILL),
        ("python", [], signal.SIGTERM),
        ("python", ["--set", "retries=1"], signal.SIGKILL),
        ("distant", ["--workers", 1], signal.SIGKILL),
    ],
)
def test_what_a_play_has_started_ends_with_the_run(name, options, ending, tmp_path):
    game, pids = f"{written(tmp_path, HANGING)}:{name}", tmp_path / "pids"
    with spawned("solve", game, "--out", tmp_path / "run", "--no-report", *options) as run:
        words = wait_for(lambda: pids.exists() and pids.read_text().split(), "the play")
        started = [psutil.Process(int(pid)) for pid in words]
        run.send_signal(ending)
        wait_until_dead(started)
    assert len(started) == 3
