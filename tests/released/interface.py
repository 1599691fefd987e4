"""Describes the public interface of the installed fracdde, and compares two such descriptions."""

import dataclasses
import enum
import inspect
import json

import typer
from typer.testing import CliRunner

import fracdde as fd
from fracdde._cli import app

POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
OPERATORS = ("__call__", "__getitem__")


def argument_promises(name, function):
    """A line for each way in which a call may rely on an argument."""
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name == "self" or argument.name.startswith("_"):
            continue
        if argument.kind == argument.VAR_KEYWORD:
            yield f"{name} takes any keyword"
            continue
        yield f"{name} takes {argument.name}"
        if argument.kind != argument.POSITIONAL_ONLY:
            yield f"{name} takes {argument.name} by name"
        if argument.kind in POSITIONAL:
            yield f"{name} takes {argument.name} at position {position}"
        if argument.default is argument.empty:
            yield f"{name} requires {argument.name}"
        else:
            yield f"{name} defaults {argument.name} to {argument.default!r}"


def class_promises(name, cls):
    yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-1])
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} is {member.value}" for member in cls)
        return
    if dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls)]
        yield from (f"{name} has {field}" for field in fields if not field.startswith("_"))
    if inspect.isfunction(cls.__init__):
        yield from argument_promises(name, cls)
    for attribute, value in inspect.getmembers(cls):
        if attribute in OPERATORS or not (attribute.startswith("_") or hasattr(Warning, attribute)):
            yield f"{name} has {attribute}"
            if inspect.isfunction(value):
                yield from argument_promises(f"{name}.{attribute}", value)


def module_promises(name, module):
    for attribute in module.__all__:
        path, value = f"{name}.{attribute}", getattr(module, attribute)
        yield f"{name} has {attribute}"
        if inspect.ismodule(value):
            yield from module_promises(path, value)
        else:
            yield from (class_promises if inspect.isclass(value) else argument_promises)(
                path, value
            )


def command_promises(name, command):
    yield f"{name} exists"
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in positional:
            spellings = [f"argument {positional.index(each)}"]
        else:
            spellings = [*each.opts, *each.secondary_opts]
        for spelling in spellings:
            yield f"{name} takes {spelling}"
            if each.multiple:
                yield f"{name} takes {spelling} repeatedly"
            if getattr(each, "is_flag", False):
                yield f"{name} takes {spelling} without a value"
        if each.required:
            yield f"{name} requires {spellings[0]}"
    for key, inner in getattr(command, "commands", {}).items():
        yield from command_promises(f"{name} {key}", inner)


def json_promises(path, value):
    if value is not None:
        yield f"{path} is a {type(value).__name__}"
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path} has {key}"
            yield from json_promises(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from json_promises(f"{path}[]", item)


def value_promises():
    """What only an instance shows."""
    result = fd.sweep(fd.models.seir(), {"tau": [1]}, mode="spectral", progress=False)
    for name in result.fields:
        yield f"a map's {name} is {result[name].dtype}, with {result[name].ndim - 1} more axes"
    yield from (f"a map's settings have {key}" for key in result.settings)
    for error in (fd.ModelError(""), fd.SolveError("", 0, None)):
        yield from (f"fd.{type(error).__name__} has {name}" for name in vars(error))
    for name in fd.models.__all__:
        model = getattr(fd.models, name)()
        yield f"fd.models.{name} has the states {model.states}"
        yield from (f"fd.models.{name} has the parameter {key}" for key in model.params)
        yield from (f"fd.Model.to_dict gives {key}" for key in model.to_dict())
    report = CliRunner().invoke(app, ["analyze", "seir", "--vary", "tau=0:3", "--json"]).stdout
    yield from json_promises("analyze --json", json.loads(report))


def describe():
    commands = command_promises("fracdde", typer.main.get_command(app))
    return {*module_promises("fd", fd), *commands, *value_promises()}


def broken(released, current):
    """What has gone, and what an old call would now have to give."""

    def caller(line):
        return line.partition(" requires ")[0]

    known = {line.partition(" takes ")[0].removesuffix(" exists") for line in released}
    gone = [line for line in released - current if caller(line) == line]
    demanded = [line for line in current - released if line != caller(line) in known]
    return sorted(gone + demanded)
