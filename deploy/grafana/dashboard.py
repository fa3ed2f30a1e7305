"""Builds dashboards/nashflock.json against Grafana's schema: python deploy/grafana/dashboard.py"""

from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import BigValueColorMode, BigValueTextMode, ScaleDistribution, StackingMode
from grafana_foundation_sdk.models.dashboard import DataSourceRef, VariableRefresh

OUTPUT = Path(__file__).parent / "dashboards" / "nashflock.json"
SOURCE = DataSourceRef(type_val="prometheus", uid="${source}")
RUN = '{run=~"$run"}'
WINDOW = "[$__rate_interval]"
COORDINATING = "on (instance) nashflock_coordinator == 1"


def newest(metric: str, by: str = "run") -> str:
    """A figure of the newest review, from whichever worker has it. Looking back a minute bridges an election."""
    holder = f"topk by (run) (1, last_over_time(nashflock_review_iteration{RUN}[1m]))"
    return f"max by ({by}) (last_over_time(nashflock_{metric}{RUN}[1m]) and on (instance, run) {holder})"


def figure(title: str, meaning: str, expression: str, unit: str = "short", now: bool = False) -> stat.Panel:
    """With `now`, a figure that has ended is not shown."""
    query = prometheus.Dataquery().ref_id("A").expr(expression).legend_format("{{run}} {{phase}}" if now else "{{run}}")
    return (
        stat.Panel()
        .title(title)
        .description(meaning)
        .datasource(SOURCE)
        .unit(unit)
        .span(6)
        .height(4)
        .color_mode(BigValueColorMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .with_target(query.instant() if now else query)
    )


def graph(title: str, meaning: str, lines: dict[str, str], unit: str = "short", span: int = 8) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).description(meaning).datasource(SOURCE).unit(unit).span(span).height(8)
    panel.legend(common.VizLegendOptions().show_legend(True))
    for name, (legend, expression) in zip("ABC", lines.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(name).expr(expression).legend_format(legend))
    return panel


def logarithmic(panel: timeseries.Panel) -> timeseries.Panel:
    return panel.scale_distribution(common.ScaleDistributionConfig().type(ScaleDistribution.LOG).log(10))


def convergence() -> list[stat.Panel | timeseries.Panel]:
    iteration = f"max by (run) (nashflock_iteration{RUN})"
    planned = f"max by (run) (nashflock_planned_iterations{RUN})"
    nashconv = {
        "{{run}}": newest("nashconv"),
        "{{run}}, low end": newest("nashconv_low"),
        "{{run}}, high end": newest("nashconv_high"),
    }
    player = "{{run}}, player {{player}}"
    gaps = {player: newest("player_gap", "run, player")}
    payoffs = {player: newest("player_payoff", "run, player")}
    norms = {player: f"avg by (run, player) (nashflock_pseudogradient_norm{RUN})"}
    return [
        figure("NashConv", "What the players could gain in all by deviating. 0 is an equilibrium.", newest("nashconv")),
        figure("Iteration", "On the replica that is furthest ahead.", iteration),
        figure("Progress", "A run that converges ends before 100%.", f"{iteration} / {planned}", "percentunit"),
        figure("Payoffs used", "Plays of the game in training.", f"max by (run) (nashflock_payoffs_total{RUN})"),
        logarithmic(graph("NashConv and its range", "Measured at each milestone of the run.", nashconv, span=24)),
        logarithmic(graph("Gap by player", "What each player could gain by deviating.", gaps)),
        graph("Payoff by player", "Expected payoff under the current strategies.", payoffs),
        logarithmic(graph("Pseudogradient norm", "Levels off at the estimator's noise, not at 0.", norms)),
    ]


def outlook() -> list[stat.Panel | timeseries.Panel]:
    phase = figure("Phase", "What the run is doing.", f"max by (run, phase) (nashflock_phase{RUN}) == 1", now=True)
    left = f"max by (run) (nashflock_seconds_left{RUN})"
    plays = {"{{instance}}": f"rate(nashflock_plays_total{WINDOW})"}
    failures = {
        name: f"sum(increase(nashflock_{name.replace(' ', '_')}_plays_total{WINDOW}))"
        for name in ("failed", "retried", "left out")
    }
    return [
        phase.text_mode(BigValueTextMode.NAME).span(12),
        figure("Time left", "At most about this long, over all phases.", left, "s", now=True).span(12),
        graph("Plays per second by worker", "In every phase. A low line is a slow worker.", plays, span=12).min(0),
        graph("Failed plays", "Calls that raised, crashed or timed out, and their fate.", failures, span=12).min(0),
    ]


def throughput() -> list[stat.Panel | timeseries.Panel]:
    iterations = {"{{run}}": f"max by (run) (deriv(nashflock_iteration{RUN}{WINDOW}) and {COORDINATING})"}
    payoffs = {"{{run}}": f"max by (run) (rate(nashflock_payoffs_total{RUN}{WINDOW}) and {COORDINATING})"}
    seconds, rounds = (f"sum by (phase) (rate(nashflock_round_phase_seconds_{x}{WINDOW}))" for x in ("sum", "count"))
    phases = graph(
        "Time of a round",
        "More workers help while playing takes most of the time.",
        {"{{phase}}": f"{seconds} / {rounds}"},
        "s",
    )
    return [
        graph("Iterations per second", "As the coordinator commits them.", iterations),
        graph("Payoffs per second", "Over all workers.", payoffs),
        phases.stacking(common.StackingConfig().mode(StackingMode.NORMAL)).fill_opacity(40),
    ]


def health() -> list[stat.Panel | timeseries.Panel]:
    workers = {"live": "sum(nashflock_live_workers)", "answering Prometheus": "count(nashflock_coordinator)"}
    events = {
        name: f"sum(increase(nashflock_{name.replace(' ', '_')}_total{WINDOW}))"
        for name in ("elections", "reassigned tasks", "resyncs")
    }
    traffic = {"sent": f"sum(rate(nashflock_sent_bytes_total{WINDOW}))"}
    traffic["received"] = f"sum(rate(nashflock_received_bytes_total{WINDOW}))"
    coordinator = (
        stat.Panel()
        .title("Coordinator")
        .description("The worker that holds the lease, and its fencing epoch.")
        .datasource(SOURCE)
        .span(8)
        .height(8)
        .color_mode(BigValueColorMode.NONE)
        .text_mode(BigValueTextMode.VALUE_AND_NAME)
        .no_value("none")
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .with_target(
            prometheus.Dataquery()
            .ref_id("A")
            .expr(f"nashflock_epoch and {COORDINATING}")
            .legend_format("{{instance}}")
            .instant()
        )
    )
    memory = {"{{instance}}": "process_resident_memory_bytes and on (instance) nashflock_coordinator"}
    return [
        graph("Workers", "A worker that answers but is not live is catching up.", workers).min(0).decimals(0),
        coordinator,
        graph("Recoveries", "None of these changes the result. Resyncs should stay at 0.", events).min(0),
        graph("gRPC traffic", "Scalars only, whatever the size of the strategies.", traffic, "Bps", span=12),
        graph("Memory", "Resident memory of each worker.", memory, "bytes", span=12),
    ]


def build() -> str:
    runs = (
        dashboard.QueryVariable("run")
        .label("Run")
        .datasource(SOURCE)
        .query("label_values(nashflock_run_active, run)")
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .multi(True)
        .include_all(True)
        .all_value(".*")
    )
    pending = dashboard.Dashboard("nashflock").uid("nashflock").refresh("5s").time("now-15m", "now").timezone("browser")
    pending.with_variable(dashboard.DatasourceVariable("source").label("Prometheus").type("prometheus"))
    pending.with_variable(runs)
    rows = {"Convergence": convergence(), "Progress": outlook(), "Throughput": throughput(), "Cluster health": health()}
    for title, panels in rows.items():
        pending.with_row(dashboard.Row(title))
        for panel in panels:
            pending.with_panel(panel)
    model = pending.build()
    for number, part in enumerate(model.panels or [], start=1):
        part.id_val = number
    return JSONEncoder(sort_keys=True, indent=2).encode(model) + "\n"


if __name__ == "__main__":
    OUTPUT.write_text(build())
