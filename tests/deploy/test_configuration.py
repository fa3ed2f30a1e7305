"""The files under deploy/, checked by the tools that will read them."""

import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

import nashflock
from support.compose import REPOSITORY, compose_model, tool
from support.needs import require

DEPLOY = REPOSITORY / "deploy"
MANUAL = (REPOSITORY / "docs" / "deployment.md").read_text()


def dockerfile(service):
    return Path(service["build"]["context"], service["build"]["dockerfile"]).read_text()


def copies(service):
    """The flags of each COPY, its file or folder in the clone, and where that lies in the image."""
    for flags, words in re.findall(r"^COPY ((?:--\S+ )*)(.+)", dockerfile(service), re.MULTILINE):
        *names, target = words.split()
        for source in (Path(service["build"]["context"], name) for name in names):
            yield flags.split(), source, Path(target) if source.is_dir() else Path(target, source.name)


def ray_cluster():
    manifests = yaml.safe_load_all((DEPLOY / "kuberay" / "raycluster.yaml").read_text())
    return next(manifest for manifest in manifests if manifest["kind"] == "RayCluster")


def test_the_dashboard_is_what_its_script_builds():
    script = runpy.run_path(str(DEPLOY / "grafana" / "dashboard.py"))
    assert script["OUTPUT"].read_text() == script["build"]()


def test_hadolint_accepts_the_dockerfiles():
    subprocess.run([tool("hadolint"), *DEPLOY.rglob("Dockerfile")], check=True)


def test_compose_pins_its_images_and_publishes_on_loopback_only():
    services = compose_model()["services"]
    built = [service for service in services.values() if "build" in service]
    bases = [re.search(r"^FROM (.+)", dockerfile(service), re.MULTILINE)[1] for service in built]
    assert all(re.search(r":v?\d", image) for image in [*bases, *(service["image"] for service in services.values())])
    assert {(service["image"].partition(":")[2], service["pull_policy"]) for service in built} == {
        (nashflock.__version__, "never")
    }
    assert services["grafana"]["environment"]["GF_PLUGINS_PREINSTALL_DISABLED"] == "true"
    assert {port["host_ip"] for service in services.values() for port in service.get("ports", [])} == {"127.0.0.1"}
    assert all("healthcheck" in service for service in services.values() if "restart" in service)
    assert services["worker"]["image"] == f"nashflock:{nashflock.__version__}"


def test_prometheus_and_grafana_look_where_compose_puts_things():
    services = compose_model()["services"]

    def on_host(service, path):
        places = ((source, target) for _, source, target in copies(services[service]))
        return next(
            source / Path(path).relative_to(target) for source, target in places if Path(path).is_relative_to(target)
        )

    config = on_host("prometheus", services["prometheus"]["command"][0].removeprefix("--config.file="))
    (rules,) = yaml.safe_load(config.read_text())["rule_files"]
    assert on_host("prometheus", f"/etc/prometheus/{rules}").is_file()
    (discovery,) = yaml.safe_load(config.read_text())["scrape_configs"][0]["dns_sd_configs"]
    assert services[discovery["names"][0]]["environment"]["NASHFLOCK_METRICS_PORT"] == str(discovery["port"])
    provider = yaml.safe_load(on_host("grafana", "/etc/grafana/provisioning/dashboards/nashflock.yml").read_text())
    home = on_host("grafana", services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert list(on_host("grafana", provider["providers"][0]["options"]["path"]).iterdir()) == [home]


def test_only_the_games_folder_keeps_the_modes_that_it_has_on_the_host():
    services = compose_model()["services"]
    binds = {
        mount["target"] for service in services.values() for mount in service["volumes"] if mount["type"] == "bind"
    }
    assert binds == {"/game"}
    assert {tuple(flags) for name in ("prometheus", "grafana") for flags, *_ in copies(services[name])} == {
        ("--chmod=755",)
    }


def test_the_manuals_env_file_gives_the_game_to_a_shell_that_knows_nothing_of_it(tmp_path):
    (settings,) = re.findall(r"^```ini\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)
    (tmp_path / ".env").write_text(settings)
    services = compose_model(tmp_path / ".env")["services"]
    for service in (services["worker"], services["job"]):
        assert "/game/market.py:game" in service["command"]
        assert service["volumes"][-1]["source"] == str(REPOSITORY / "my_games")
        assert service["group_add"] == ["1000"]
    assert services["job"]["command"][-4:] == ["--target", "0.001", "--seed", "3"]


def test_the_kuberay_manifest_names_the_ray_that_the_image_gets_and_its_autoscaler():
    spec = ray_cluster()["spec"]
    assert f"ray=={spec['rayVersion']}" in (REPOSITORY / "constraints.txt").read_text().split()
    assert spec["autoscalerOptions"]["version"] == "v2"


def test_the_manual_waits_for_the_head_pod_before_it_asks_for_its_name():
    verb, cluster = re.search(r"^kubectl apply .*\nkubectl (\w+) (\S+)", MANUAL, re.MULTILINE).groups()
    assert (verb, cluster) == ("wait", f"raycluster/{ray_cluster()['metadata']['name']}")


def test_the_ray_extra_has_the_agents_that_kuberay_probes():
    extras = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (requirement,) = extras["ray"]
    assert requirement.startswith("ray[default]")


@pytest.mark.system
@pytest.mark.parametrize("check", ["check config compose.yml", "check config local.yml", "test rules alerts.test.yml"])
def test_promtool_passes(check):
    require(shutil.which("promtool"), "promtool")
    subprocess.run(["promtool", *check.split()], cwd=DEPLOY / "prometheus", check=True)
