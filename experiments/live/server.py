"""Starting and stopping the live page's server, on loopback only."""

import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from abm.runs import require_mesa_size
from experiments.theory.curves import curves_of
from frsir import ScenarioError, checks
from frsir.errors import missing_extra
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import to_record

SETTINGS_VARIABLE = "FRSIR_APP_SETTINGS"
_HOST = "127.0.0.1"


@contextmanager
def server(
    scenario: BaseScenario, seed: int | None, port: int
) -> Iterator[tuple[str, Callable[[], None]]]:
    """Yields the page's address once it answers, and a function that waits for the server's end."""
    if not all(map(importlib.util.find_spec, ("solara", "altair"))):
        raise missing_extra(
            "The live page", "app", '"mesa[viz]" "solara[assets]" "ipyvue<3" "ipyvuetify<3"'
        )
    require_mesa_size(scenario)
    curves_of(scenario, continuous=False)  # fails here, and not on the page
    settings = {"scenario": to_record(scenario), "seed": checks.seed_or_fresh(seed)}
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise ScenarioError(
            f"Port {port} cannot be used ({error.strerror}): choose another with --port."
        ) from None
    command = [sys.executable, "-m", "solara", "run", "experiments.live.page", "--production"]
    command += ["--no-open", "--host", _HOST, "--port", str(port)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "settings.json")
        path.write_text(json.dumps(settings), encoding="utf-8")
        environment = os.environ | {
            SETTINGS_VARIABLE: str(path),
            "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "False",
        }
        environment.setdefault("PYTHONWARNINGS", "ignore::UserWarning")  # Solara's, about Mesa
        process = subprocess.Popen(command, env=environment, cwd=folder, stdout=subprocess.DEVNULL)
        # Without this, ending the command would leave its server running.
        earlier = signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))

        def require_running(seconds: float | None) -> None:
            try:
                code = process.wait(seconds)
            except subprocess.TimeoutExpired:
                return
            raise ScenarioError(
                f"The page's server stopped with code {code}: see its message above."
            )

        try:
            while not _answers(port):
                require_running(0.2)
            yield f"http://{_HOST}:{port}", lambda: require_running(None)
        finally:
            signal.signal(signal.SIGTERM, earlier)
            process.kill()
            process.wait()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
