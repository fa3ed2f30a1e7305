"""Draws the README's picture from finished runs of built-in games.

Usage: python docs/images/draw.py RUN...
"""

import sys
from pathlib import Path

from nashflock.report.canvas import KNOWN, LEARNED, house_style, panel_grid
from nashflock.report.scenes import scenes
from nashflock.report.views import view_for
from nashflock_games.loading.load import load_game
from nashflock_solver.storage.run_folder import RunFolder

with house_style():
    figure, [row] = panel_grid(1, 2 * len(sys.argv[1:]), 2.0, 2.0)
    for folder, learned, known in zip(sys.argv[1:], row[::2], row[1::2], strict=True):
        record = RunFolder(Path(folder)).read()
        game = load_game(record.spec.game.name, record.spec.game.options)[0]
        view = view_for(scenes(record, game)[0])
        view.draw(learned, view.scene.stages[-1], LEARNED)
        view.draw(known, view.scene.known, KNOWN)
        learned.set_title(f"{game.name}: learned")
        known.set_title("known equilibrium")
    figure.savefig(Path(__file__).with_name("learned-and-true.png"), dpi=100, bbox_inches="tight")
