"""Runs a page's examples in one process, with every solve cut short. A script that imports this is that process."""

import shlex
import subprocess
from functools import wraps

import nashflock as nf
from support.command import nashflock

BRIEF = {"iterations": 10, "evaluations": 1, "evaluation_payoffs": 2000}
_CHOOSE_A_METHOD = ("policy", "preset", "optimizer", "directions", "noise_dim")


def cuts(given):
    """The settings to add to a solve whose arguments read as `given`."""
    if "max_payoffs" in given.replace("-", "_"):
        return {}
    return BRIEF if any(name in given for name in _CHOOSE_A_METHOD) else {"policy": "pure", **BRIEF}


def shell(command):
    program, *words = shlex.split(command)
    if program != "nashflock":
        subprocess.run(command, shell=True, check=True)
        return
    if words[0] in ("solve", "sweep"):
        for name, value in cuts(command).items():
            words += ["--iterations", str(value)] if name == "iterations" else ["--set", f"{name}={value}"]
    nashflock(*words)


def _cut_short(function):
    @wraps(function)
    def call(*arguments, **keywords):
        fewer = cuts(" ".join([*keywords, *keywords.get("vary", ())])) | ({"seeds": 1} if "seeds" in keywords else {})
        return function(*arguments, **keywords | fewer)

    return call


def shorten_the_library():
    nf.solve, nf.start, nf.sweep = map(_cut_short, (nf.solve, nf.start, nf.sweep.__wrapped__))
