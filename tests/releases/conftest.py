"""Fixtures of the programs here, which `service/test_releases.py` runs with each release's client.

A program uses only what its release's manual lists. It stands for one that a user keeps, so when
it fails, mend the product and leave the program as it is.
"""

import json
import os
import runpy
import sys
from pathlib import Path

import pytest

import psiserve


@pytest.fixture(scope="session")
def client():
    # The installed package would be found if the one that was asked for were not.
    assert Path(psiserve.__file__).is_relative_to(os.environ["CLIENT_FOLDER"])
    with psiserve.Client() as connected:
        yield connected


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(client, capsys, monkeypatch):
    """Gives what `psiserve` prints. It runs in this process, so that xarray is loaded only once."""

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["psiserve", *arguments])
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("psiserve", run_name="__main__")
        printed, messages = capsys.readouterr()
        assert ended.value.code == code, messages
        return json.loads(printed) if "--json" in arguments else printed + messages

    return call
