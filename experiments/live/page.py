"""The module that Solara's server loads for `frsir app`."""

import json
import os
from pathlib import Path

from abm.mesa_model.app import LivePage
from experiments.live.plot import artist
from experiments.live.server import SETTINGS_VARIABLE
from frsir.scenarios.records import from_record

_settings = json.loads(Path(os.environ[SETTINGS_VARIABLE]).read_bytes())
page = LivePage(from_record(_settings["scenario"]), _settings["seed"], artist)
