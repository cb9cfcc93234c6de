"""`coldspin code ...`, run in this process."""

import json

from typer.testing import CliRunner

from coldspin.cli.plan._code import app


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def report(*arguments):
    return json.loads(run(*arguments, "--json").stdout)
