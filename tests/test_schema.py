"""The JSON schema, as a validator reads it."""

import json
import subprocess
from pathlib import Path

import pytest
import tomllib
from conftest import BINARY
from jsonschema import Draft7Validator

SCHEMA = json.loads(subprocess.check_output([BINARY, "schema"]))
CONFIGS = Path(__file__).parents[1] / "configs"


def test_every_config_and_a_saved_one_fit_the_schema(run):
    Draft7Validator.check_schema(SCHEMA)
    run()
    for path in [*CONFIGS.rglob("*.toml"), Path("o/config.toml")]:
        Draft7Validator(SCHEMA).validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [("time", "scheme", "sbdf9"), ("time", "dtt", 1), ("grid", "refine", {"level": 2}), ("output", "formats", ["jpg"])],
)
def test_a_slip_does_not(table, key, value):
    config = tomllib.loads((CONFIGS / "spinodal-3d.toml").read_text())
    config.setdefault(table, {})[key] = value
    assert not Draft7Validator(SCHEMA).is_valid(config)
