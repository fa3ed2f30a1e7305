"""External programs, as real processes."""

import sys

import numpy as np
import psutil
import pytest

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from support.processes import wait_for

SIMULATOR = """
import json, os, subprocess, sys, time
for line in sys.stdin:
    play = json.loads(line)
    {fault}
    print(json.dumps({{"payoffs": [os.getpid(), play["actions"][1][0] + len(play["state"] or "")]}}), flush=True)
"""
ONCE = "if not os.path.exists('seen'): open('seen', 'w').close(); "


@pytest.fixture
def program(tmp_path):
    simulators = []

    def start(fault="", state=None, **options):
        (tmp_path / "my simulator; echo.py").write_text(SIMULATOR.format(fault=fault))
        program = nf.Program([sys.executable, "-S", "my simulator; echo.py"], cwd=tmp_path, **options)
        simulators.append(simulator_for(nf.BlackBoxGame([nf.Box(0, 1)] * 2, program, lambda rng: state)))
        return simulators[-1]

    yield start
    for simulator in simulators:
        simulator.close()


def play(simulator, n=2):
    return simulator.payoffs(simulator.deal(np.random.default_rng(0), n), [np.zeros((n, 1)), np.full((n, 1), 0.25)])


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_one_process_serves_every_play_until_it_is_closed(program):
    simulator = program()
    [(pid, payoff)] = np.unique([*play(simulator), *play(simulator)], axis=0)
    assert payoff == 0.25
    simulator.close()
    assert is_gone(int(pid))
    assert play(simulator)[0, 0] != pid


def test_neither_a_long_request_nor_much_logging_blocks_the_pipes(program):
    simulator = program("sys.stderr.write('x' * 300_000)", state="y" * 300_000)
    assert play(simulator)[:, 1].tolist() == [300_000.25] * 2


def test_a_crash_is_survived_by_a_restart(program):
    assert play(program(ONCE + "os._exit(9)", restarts=1))[:, 1].tolist() == [0.25, 0.25]


def test_the_play_that_crashes_it_is_named_among_many(program):
    simulator = program("assert play['actions'][1] != [0.625]", restarts=1)
    actions = [np.zeros((5000, 1)), np.full((5000, 1), 0.25)]
    actions[1][4000] = 0.625
    with pytest.raises(nf.GameError, match=r"(?s)AssertionError.*actions = \[\[0.0\], \[0.625\]\]"):
        simulator.payoffs(simulator.deal(np.random.default_rng(0), 5000), actions)


def test_restarts_are_bounded(program, tmp_path):
    with pytest.raises(nf.GameError, match=r"(?s)status 1. Its 2 restarts are used up.*out of fuel.*The play"):
        play(program("open('starts', 'a').write('.'); sys.exit('out of fuel')", restarts=2))
    assert (tmp_path / "starts").read_text() == "..."


def test_a_program_that_hangs_is_ended_with_its_children(program):
    fault = "child = subprocess.Popen(['sleep', '600']) if not os.path.exists('hang') else time.sleep(600)"
    simulator = program(f"{fault}; open('hang', 'w').close()", restarts=0)
    process = psutil.Process(int(play(simulator, 1)[0, 0]))
    [child] = process.children()
    simulator.game.payoffs.timeout = 0.2
    with pytest.raises(nf.GameError, match=r"no reply within 0\.2 s. It must flush"):
        play(simulator)
    wait_for(lambda: is_gone(process.pid) and is_gone(child.pid), "the program and its child to end")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("print('starting up', flush=True)", "starting up.*standard error"),
        ("""print('{"error": "no dispatch"}', flush=True); continue""", "reported an error: 'no dispatch'"),
        ("""print('{"payoffs": [NaN, 0]}', flush=True); continue""", "not finite"),
        ("""print('{"payoffs": [1]}', flush=True); continue""", "one number per player"),
        ("""os.write(1, b'{"payoffs": [1, 1]}\\n' * 3); continue""", "exactly one line"),
        ("os.write(1, b'x' * 2**21)", "without ending the line"),
    ],
)
def test_a_bad_reply_is_explained(program, fault, message):
    with pytest.raises(nf.GameError, match=f"(?s){message}"):
        play(program(fault))


def test_a_state_that_json_cannot_hold_is_explained(program):
    with pytest.raises(nf.GameError, match="must fit JSON"):
        play(program(state={1, 2}))


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("./sim --fast", {}, "no shell"),
        ([], {}, "list"),
        (["x"], {"timeout": 0}, "timeout"),
        (["x"], {"restarts": -1}, "0 or more"),
    ],
)
def test_a_malformed_program_is_refused(command, options, message):
    with pytest.raises(nf.InputError, match=message):
        nf.Program(command, **options)
