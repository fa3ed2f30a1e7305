from functools import cache, partial

import pytest

from nashflock_games.reference import GameRef
from nashflock_solver.core.advice import advice
from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.core.review import MilestoneEvaluator
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord, best_round, decide
from nashflock_solver.evaluation.result import Deviation, Evaluation, PlayerEvaluation
from nashflock_solver.planner import plan_run
from support.evaluation import PlainFirstPrice, bidding, built_in, shading_nashconv


@cache
def two_stages():
    plan = plan_run(PlainFirstPrice(False).game, Settings(max_payoffs=100_000, policy="pure"))
    stages = tuple(plan.stages[0].model_copy(update={"name": name, "iterations": 20}) for name in ("pure", "mixed"))
    caps = {"review_payoffs": None, "final_payoffs": None}
    caps |= {"trials": (), "settled_share": NEGLIGIBLE}
    return plan.model_copy(update={"stages": stages, "milestones": (0, 10, 20, 30, 40), **caps})


def spec_with(caps=None, **settings):
    plan = two_stages().model_copy(update=caps or {})
    return RunSpec(game=GameRef(name="auction"), settings=Settings(**settings), plan=plan)


def reading(nashconv, margin=0.001, stake=1.0):
    ends = {"nashconv": nashconv, "low": max(nashconv - margin, 0), "high": nashconv + margin, "stake": stake}
    return Evaluation(**ends, players=(), method="search", description="", payoffs_used=1)


def history(*readings, confirmed=None):
    """Reviews at rounds 0, 10, and so on. `confirmed` holds second looks, by round."""
    fields = {"stage": "any", "training_payoffs": 0}
    return [
        EvaluationRecord(
            round=round, iteration=round, evaluation=reading(value), confirmation=(confirmed or {}).get(round), **fields
        )
        for round, value in zip(range(0, 50, 10), readings, strict=False)
    ]


def test_a_run_without_a_target_goes_on_to_its_last_round():
    assert decide(spec_with(), []) is None
    assert decide(spec_with(), history(1, 0.5, 0.1, 0.1)) is None
    assert decide(spec_with(), history(1, 0.5, 0.1, 0.1, 0.1)) == "completed"


@pytest.mark.parametrize(
    ("confirmation", "ending"),
    [(None, None), (reading(0.02), None), (reading(0.009, margin=0.002), None), (reading(0.008), "target_reached")],
)
def test_a_target_is_reached_only_when_a_second_look_has_its_whole_range_below(confirmation, ending):
    assert decide(spec_with(target=0.01), history(1, 0.005, confirmed={10: confirmation})) == ending


def test_reviews_that_a_cluster_made_beyond_the_ending_change_nothing():
    spec, reviews = spec_with(target=0.01), history(1, 0.008, 0.0001, 0.0001, 0.0001, confirmed={10: reading(0.008)})
    assert (decide(spec, reviews[::-1]), best_round(spec, reviews[::-1])) == ("target_reached", 10)


@pytest.mark.parametrize("stake", [1e-3, 66, None])
def test_a_stage_converges_at_its_end_when_nashconv_is_negligible_against_what_is_at_stake(stake):
    # Runs from before stakes were measured stored none, and went by calibration's scale of payoffs.
    negligible = NEGLIGIBLE * (stake or sum(two_stages().scales.payoff_scales))
    exact = reading(negligible / 2, margin=negligible / 2, stake=stake)
    assert decide(spec_with(), history(1, 0, 0, confirmed={20: exact})) == "converged"
    assert decide(spec_with(), history(1, 0, confirmed={10: exact})) is None
    assert decide(spec_with(), history(1, 0, 0, confirmed={20: reading(0, margin=3 * negligible, stake=stake)})) is None
    assert decide(spec_with(target=negligible / 10), history(1, 0, 0, confirmed={20: exact})) is None


@pytest.mark.parametrize(
    ("readings", "best"),
    [
        ((1, 0.0100, 0.0105), 20),
        ((1, 0.01, 0.02), 10),
        ((1, 0.1, 0.0105, 0.05, 0.0100), 20),
        ((1, 0.1, 0.1, 0.0100, 0.0105), 40),
        ((1, 0.1, 0.1, 0.01, 0.02), 30),
        ((0.1, 0.5, 0.5, 0.5, 0.5), 0),
    ],
)
def test_later_milestones_and_earlier_stages_are_preferred_unless_verifiably_worse(readings, best):
    assert best_round(spec_with(), history(*readings)) == best


@pytest.mark.parametrize(("payoff", "error", "best"), [(1.01, 0, 20), (0.7, 0, 10), (1.01, 0.01, 10)])
def test_an_earlier_check_does_not_win_by_a_gain_that_it_overlooked(payoff, error, best):
    def checked(review, paid):
        found, deviation = review.evaluation, Deviation(observation=[], action=[0], gain=0)
        ends = {"gap": found.nashconv, "low": found.low, "high": found.high}
        player = PlayerEvaluation(**ends, payoff=paid, payoff_error=error, deviation=deviation)
        return review.model_copy(
            update={"by_stage": True, "evaluation": found.model_copy(update={"players": [player]})}
        )

    assert best_round(spec_with(), list(map(checked, history(1, 0, 0.3), (0, 1, payoff)))) == best


@pytest.mark.parametrize(
    ("margin", "iterations", "later", "best"),
    [(3, 80, 0.06, 100), (3, 80, 0.5, 20), (3, 20, 0.06, 20), (0.01, 80, 0.06, 20)],
)
def test_a_stage_that_its_review_cannot_vouch_for_yields_to_one_with_far_more_plays(margin, iterations, later, best):
    first, second = two_stages().stages
    stages, ends = (first, second.model_copy(update={"iterations": iterations})), (20, 20 + iterations)
    spec = spec_with({"stages": stages, "milestones": ends, "review_payoffs": 500})
    alike = {"iteration": 0, "stage": "any", "training_payoffs": 0}
    readings = zip(ends, (reading(0.05, margin), reading(later, margin)), strict=True)
    assert best_round(spec, [EvaluationRecord(round=end, evaluation=own, **alike) for end, own in readings]) == best


@pytest.mark.parametrize(("allowance", "best"), [(1.4, 40), (0, 20)])
def test_a_coarse_search_does_not_keep_a_better_mixture_from_being_chosen(allowance, best):
    reviews = history(1, 0.5, 0.5, 0.5, 0.1)
    mixture = reading(0.1, margin=1.5).model_copy(update={"allowance": allowance})
    assert best_round(spec_with(), [*reviews[:4], reviews[4].model_copy(update={"evaluation": mixture})]) == best


@pytest.mark.parametrize(
    ("settings", "readings", "ending", "remedy"),
    [
        ({}, (1, 0.5, 0.3, 0.2, 0.1), "completed", "still falling: try --iterations 160"),
        ({}, (1, 0.1, 0.1, 0.1, 0.1), "completed", "levelled off"),
        ({}, (1, 0.1), "time_limit", "raise --time-limit"),
        ({"max_payoffs": 10**5}, (1, 0.1), "completed", "raise --max-payoffs"),
        ({"policy": "pure"}, (1, 0.1), "completed", "policy=auto"),
        ({"evaluator": "paper"}, (1, 0.1), "completed", "evaluator=search"),
        ({}, (1, 0.0105), "completed", "too wide to tell: raise --set evaluation_payoffs"),
    ],
)
def test_a_missed_target_is_reported_with_what_to_change(settings, readings, ending, remedy):
    missed, change = advice(spec_with(target=0.01, **settings), history(*readings), ending)
    assert "0.01 was not reached" in missed
    assert remedy in change


@pytest.mark.parametrize(
    ("settings", "final", "remedy"),
    [
        ({"max_payoffs": 10**13}, reading(0.3), "levelled off"),
        ({"max_payoffs": 10**13}, reading(0.1, margin=0.3), "raise --set evaluation_payoffs"),
        (
            {"max_payoffs": 10**6, "evaluation_payoffs": 1000},
            reading(0.1, margin=0.3),
            "raise --set evaluation_payoffs",
        ),
        ({"max_payoffs": 10**6, "evaluation_payoffs": 10**6}, reading(0.1, margin=0.3), "raise --max-payoffs"),
        ({"max_payoffs": 10**6}, reading(0.3), "raise --max-payoffs"),
    ],
)
def test_a_larger_budget_is_advised_only_if_it_would_be_used(settings, final, remedy):
    settings = Settings(policy="atoms", **settings)
    spec = RunSpec(game=GameRef(name="auction"), settings=settings, plan=plan_run(built_in("visibility")[0], settings))
    reviews = with_final(history(1, *[final.nashconv] * 4), final)
    [sentence] = advice(spec, reviews, "completed")
    assert remedy in sentence


def test_a_reached_target_needs_no_advice_unless_the_final_evaluation_disagrees():
    spec, reviews = spec_with(target=0.01), history(1, 0.008, confirmed={10: reading(0.008)})
    assert advice(spec, reviews, "target_reached") == advice(spec_with(), reviews, "completed") == []
    final = reviews[1].model_copy(update={"final": True, "evaluation": reading(0.012)})
    assert "fresh samples read NashConv 0.012" in advice(spec, [*reviews, final], "target_reached")[0]


def with_final(reviews, evaluation):
    return [*reviews, reviews[-1].model_copy(update={"final": True, "evaluation": evaluation, "confirmation": None})]


@pytest.mark.parametrize(
    ("settings", "final", "remedy"),
    [
        ({}, reading(0.3), "levelled off"),
        ({}, reading(0.05), "levelled off"),
        ({"max_payoffs": 10**5}, reading(0.3), "raise --max-payoffs"),
        ({}, reading(0.008, margin=0.008), "too wide to call this close: raise --set evaluation_payoffs"),
        ({"max_payoffs": 10**5}, reading(0.1, margin=0.3), "too wide for a verdict: raise --max-payoffs"),
        ({}, reading(0.001, stake=None), "not measured"),
        ({}, reading(0, stake=0), "Nobody's action seems to matter"),
    ],
)
def test_anything_short_of_close_comes_with_advice_without_a_target(settings, final, remedy):
    reviews = with_final(history(1, *[final.nashconv] * 4), final)
    assert final.quality != "close"
    [sentence] = advice(spec_with(**settings), reviews, "completed")
    assert remedy in sentence


def test_a_target_that_is_reached_but_loose_is_pointed_out():
    reviews = with_final(history(1, 0.3, confirmed={10: reading(0.3)}), reading(0.3))
    assert advice(spec_with(target=0.5), reviews, "target_reached") == [
        "The target is loose for this game: a close result needs one of 0.01 or less."
    ]


@pytest.mark.parametrize(("during", "after"), [(0, 0.026), (0.3, 0.001)])
def test_a_final_reading_that_contradicts_the_runs_own_is_pointed_out(during, after):
    reviews = with_final(history(1, *[during] * 4), reading(after))
    first = advice(spec_with(), reviews, "completed")[0]
    assert f"read {reading(during)}, but the final evaluation reads {reading(after)}" in first


def shading(share):
    strategy = partial(bidding(share))
    strategy.follows_roles, strategy.ends_stage, strategy.at_quantiles = True, False, None
    strategy.verdict, strategy.failed, strategy.scales = None, False, spec_with().plan.scales
    return strategy


def test_a_reviewer_verifies_a_target_cheaply_and_the_final_review_agrees():
    spec = spec_with(target=0.002)
    reviewer = MilestoneEvaluator(built_in("auction-private-values")[0], spec)
    above, below = reviewer.review(shading(0.55), 10), reviewer.review(shading(0.53), 30)
    assert above.confirmation is None
    assert (decide(spec, [above]), decide(spec, [above, below])) == (None, "target_reached")
    final = reviewer.final(shading(0.53), 30)
    assert final.final
    assert final.evaluation.low < shading_nashconv(0.53) < final.evaluation.high < 0.002
    assert len({found.nashconv for found in (below.evaluation, below.confirmation, final.evaluation)}) == 3
    assert below.evaluation_payoffs + final.evaluation_payoffs < 30_000_000


def test_milestones_share_their_samples_and_no_review_exceeds_its_cap():
    auction = PlainFirstPrice(conditional=False)
    reviewer = MilestoneEvaluator(auction.game, spec_with({"review_payoffs": 1000, "final_payoffs": 3000}, target=0.2))
    first = reviewer.review(shading(0.55), 10)
    assert first.confirmation is not None
    assert auction.plays == first.evaluation_payoffs <= 1000
    later = reviewer.review(shading(0.55), 30)
    assert later.evaluation == first.evaluation
    assert later.confirmation != first.confirmation
    assert 1000 < reviewer.final(shading(0.55), 30).evaluation_payoffs <= 3000
