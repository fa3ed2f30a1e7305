"""Prints a figure beside its target, and how much a virtual machine's host interfered with it."""

import psutil


def report(what: str, figure: str, met: bool, target: str) -> None:
    """Stolen time is counted since the last line. Above a few percent, whatever waits on another process is slowed."""
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
    verdict = f"{'meets' if met else 'MISSES'} {target}"
    print(f"{what:58} {figure:>10}   {verdict:22} ({stolen:.0f}% of the time stolen)", flush=True)
