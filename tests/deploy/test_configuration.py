"""The files under deploy/, checked by the tools that will read them."""

import runpy
import shutil
import subprocess
import tomllib

import pytest
import yaml

import nashflock
from support.compose import REPOSITORY, compose_model, tool
from support.needs import require

DEPLOY = REPOSITORY / "deploy"


def test_the_dashboard_is_what_its_script_builds():
    script = runpy.run_path(str(DEPLOY / "grafana" / "dashboard.py"))
    assert script["OUTPUT"].read_text() == script["build"]()


def test_hadolint_accepts_the_dockerfile():
    subprocess.run([tool("hadolint"), DEPLOY / "Dockerfile"], check=True)


def test_compose_pins_its_images_and_publishes_on_loopback_only():
    services = compose_model()["services"]
    assert all(service["image"].partition(":")[2][:2].strip("v")[0].isdigit() for service in services.values())
    assert {port["host_ip"] for service in services.values() for port in service.get("ports", [])} == {"127.0.0.1"}
    assert all("healthcheck" in service for service in services.values() if "restart" in service)
    assert services["worker"]["image"] == f"nashflock:{nashflock.__version__}"


def test_prometheus_and_grafana_look_where_compose_puts_things():
    services = compose_model()["services"]

    def on_host(service, path):
        mount = next(mount for mount in services[service]["volumes"] if path.startswith(mount["target"]))
        return REPOSITORY / path.replace(mount["target"], mount["source"])

    config = on_host("prometheus", services["prometheus"]["command"][0].removeprefix("--config.file="))
    (discovery,) = yaml.safe_load(config.read_text())["scrape_configs"][0]["dns_sd_configs"]
    assert services[discovery["names"][0]]["environment"]["NASHFLOCK_METRICS_PORT"] == str(discovery["port"])
    provider = yaml.safe_load(on_host("grafana", "/etc/grafana/provisioning/dashboards/nashflock.yml").read_text())
    home = on_host("grafana", services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert list(on_host("grafana", provider["providers"][0]["options"]["path"]).iterdir()) == [home]


def test_the_kuberay_manifest_names_the_ray_that_the_image_gets():
    manifests = yaml.safe_load_all((DEPLOY / "kuberay" / "raycluster.yaml").read_text())
    cluster = next(manifest for manifest in manifests if manifest["kind"] == "RayCluster")
    assert f"ray=={cluster['spec']['rayVersion']}" in (REPOSITORY / "constraints.txt").read_text().split()


def test_the_ray_extra_has_the_agents_that_kuberay_probes():
    extras = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (requirement,) = extras["ray"]
    assert requirement.startswith("ray[default]")


@pytest.mark.system
@pytest.mark.parametrize("check", ["check config compose.yml", "check config local.yml", "test rules alerts.test.yml"])
def test_promtool_passes(check):
    require(shutil.which("promtool"), "promtool")
    subprocess.run(["promtool", *check.split()], cwd=DEPLOY / "prometheus", check=True)
