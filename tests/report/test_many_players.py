"""The pictures show every player."""

import dataclasses

import numpy as np
import pytest

import nashflock as nf
from nashflock.report.equilibrium import equilibrium_figure
from nashflock.report.figures import figures
from nashflock.report.slices import Slices
from nashflock_solver.storage.run_folder import RunFolder

VALUES = np.linspace(0, 1, 11)


def bidder(index, slope, caption="bid"):
    actions = slope * VALUES[:, None, None]
    return Slices(f"bidder {index}", nf.Box(0, 1), [caption], "value", VALUES, [], np.ones(1, bool), actions, None)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().texts]


def test_fifty_lines_are_split_over_panels_on_one_scale_with_a_colour_each():
    slopes = np.linspace(0.2, 1, 50)
    panels = equilibrium_figure([bidder(*own) for own in enumerate(slopes)], []).axes
    assert [name for axes in panels for name in legend(axes)] == [f"bidder {index}" for index in range(50)]
    assert [line.get_ydata()[-1] for axes in panels for line in axes.lines] == pytest.approx(slopes)
    assert all(len({line.get_color() for line in axes.lines}) == len(axes.lines) for axes in panels)
    assert len({axes.get_ylim() for axes in panels}) == 1


def test_lines_that_nearly_coincide_are_also_drawn_as_differences():
    _, differences = equilibrium_figure([bidder(index, 0.9 + index / 100) for index in range(8)], []).axes
    assert differences.get_ylabel() == "bid, less that of bidder 0"
    assert [line.get_ydata()[-1] for line in differences.lines] == pytest.approx(np.arange(8) / 100)


def test_players_who_can_share_no_panel_all_get_one():
    panels = equilibrium_figure([bidder(index, 1, f"bid {index}") for index in range(8)], []).axes
    assert [legend(axes) for axes in panels] == [[f"bidder {index}"] for index in range(8)]


def test_every_strategy_is_drawn_once_and_every_gap_with_its_range(tmp_path):
    ideals = np.array([1, 1, 2, 3, 4, 5, 6, 7]) / 10
    game = nf.BlackBoxGame(
        [nf.Box(0, 1)] * 8,
        lambda _, actions: -((np.hstack(actions) - ideals) ** 2),
        roles=list("aabcdefg"),
        batched=True,
    )
    nf.solve(game, max_payoffs=5_000, out=tmp_path / "run", report=False)
    record = RunFolder(tmp_path / "run").read()
    pictures, names = figures(record), ["player 0 and 1 alike", *(f"player {index}" for index in range(2, 8))]
    assert [bar.get_width() for bar in pictures["equilibrium"].axes[0].patches] == pytest.approx(ideals[1:], abs=0.01)
    for name in ("strategies", "deviations"):
        assert [label.get_text() for label in pictures[name].axes[0].get_yticklabels()] == names
    ranges = [segment[:, 0].tolist() for segment in pictures["gaps"].axes[0].collections[0].get_segments()]
    assert ranges == [[own.low, own.high] for own in record.best.evaluation.players]

    # Players who observe something get a panel each.
    seeing = dataclasses.replace(game, sample_state=lambda rng, n: rng.random(n), observe=lambda state, _: state)
    solution = nf.solve(seeing, policy="pure", iterations=10, evaluations=1, max_payoffs=100_000)
    pictures = solution.plot()
    for name in ("strategies", "deviations"):
        assert [axes.get_title() for axes in pictures[name].axes] == names
