import json
import shutil

import pytest

import nashflock as nf
from nashflock.launch.group import ProcessGroup
from support.compose import compose_model
from support.containers import Image, Project, as_under_umask_027
from support.launched import SETTINGS, single_process_digest, write_game
from support.needs import require
from support.netns import can_make_namespaces
from support.processes import wait_for

SCRAPE = "import sys, urllib.request; print(urllib.request.urlopen(sys.argv[1]).read().decode())"


@pytest.mark.system
def test_the_services_solve_a_users_game_on_separate_hosts_while_workers_come_and_go(tmp_path):
    require(can_make_namespaces() and shutil.which("redis-server"), "root and redis-server")
    games = tmp_path / "games"
    write_game(games, "/game/brake")
    (games / "brake").touch()
    variables = {"NASHFLOCK_GAME_DIR": str(games), "NASHFLOCK_GAME": "/game/duopoly.py:game"}
    as_under_umask_027(games)
    for path in [games, *games.iterdir()]:
        shutil.chown(path, group=4242)
    variables["NASHFLOCK_GAME_GROUP"] = "4242"
    model = compose_model(**variables, NASHFLOCK_ARGS=" ".join([*SETTINGS, "--name", "first"]))
    digest = single_process_digest()
    image = Image(tmp_path / "image")
    assert not image.user.startswith("0")

    with ProcessGroup() as group:
        project = Project(model, image, group, tmp_path / "volumes")
        project.up("secrets").succeeds()
        secrets = {path.name: path.read_text() for path in project.volume("secrets").iterdir()}
        redis = project.up("redis")
        wait_for(redis.healthy, "Redis")
        assert "NOAUTH" in redis.execute("redis-cli", "ping").stdout
        first, job = project.up("worker"), project.up("job")

        def working_hosts():
            assert job.process.poll() is None, job.log.read_text()
            reply = first.execute("nashflock", "status", "first", "--redis", "redis://redis:6379", "--json")
            status = json.loads(reply.stdout) if reply.returncode == 0 else {"iteration": 0}
            return status["iteration"] and {w["host"] for w in status["workers"] if w["state"] == "working"}

        wait_for(lambda: working_hosts() == {first.name}, "the run to start", pause=2)
        # Scaling with `up` runs the secrets' service again.
        project.up("secrets").succeeds()
        second = project.up("worker")
        wait_for(lambda: working_hosts() == {first.name, second.name}, "the second worker", pause=2)
        assert first.healthy()
        assert second.healthy()
        assert (
            "nashflock_live_workers 2.0"
            in job.execute("python", "-c", SCRAPE, f"http://{first.address}:9464/metrics").stdout
        )

        first.process.terminate()
        first.succeeds()
        assert first.execute(*first.service["healthcheck"]["test"][1:]).returncode == 1
        (games / "brake").unlink()
        job.succeeds()
        logs = "".join(container.log.read_text() for container in project.containers)
        assert all(json.loads(line) for line in second.log.read_text().splitlines())

    (folder,) = project.volume("runs").iterdir()
    assert nf.load(folder).digest == digest
    assert {path.name: path.read_text() for path in project.volume("secrets").iterdir()} == secrets
    assert not any(secrets[name] in logs for name in ("redis-password", "token"))
