"""`--help`, which is also the site's reference for the commands."""

import shlex

import click
import pytest

from jstl.cli.main import main


@pytest.mark.parametrize("name", main.commands)
def test_a_command_explains_every_flag_and_has_examples_that_parse(name):
    command = main.commands[name]
    assert all(flag.help for flag in command.params if isinstance(flag, click.Option))
    assert not command.get_short_help_str(62).endswith("...")
    lines = command.help.partition("\b")[2].replace("\\\n", "").splitlines()
    examples = [shlex.split(line) for line in lines if line.strip().startswith("jstl ")]
    assert examples
    for _, called, *arguments in examples:
        assert called == name
        command.make_context(name, arguments)
