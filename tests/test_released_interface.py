"""Released names, arguments, defaults and flags keep working, with their types."""

import ast
import inspect
import json
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

import mne_sparse_inverse as msi
from mne_sparse_inverse.cli.arguments import make_parser
from mne_sparse_inverse.methods.dispatch import METHODS, default_options

import_module("mne_sparse_inverse.compat")
RELEASED = json.loads(
    (Path(__file__).parent / "stored" / "released-interface.json").read_text()
)


def arguments(signature):
    """Return the positional and the keyword-only arguments, with their defaults."""
    found = ast.parse(f"def f{signature}: pass".replace("<factory>", "[]")).body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults
    return [
        [(name.arg, value and ast.unparse(value)) for name, value in zip(*pairs)]
        for pairs in ((found.args, defaults), (found.kwonlyargs, found.kw_defaults))
    ]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_arguments_and_defaults(name):
    found = attrgetter(name)(msi)
    if RELEASED["names"][name] is None:
        return
    bare = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(found).parameters.values()
    ]
    positional, keywords = arguments(inspect.Signature(bare))
    old_positional, old_keywords = arguments(RELEASED["names"][name])
    assert len(positional) >= len(old_positional)
    for new, old in zip(positional, old_positional):
        assert old in (new, (new[0], None))  # a required one may become optional
    assert set(old_keywords) <= set(keywords)
    added = positional[len(old_positional) :] + list(set(keywords) - set(old_keywords))
    assert all(default is not None for _, default in added)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_and_their_defaults(command):
    (commands,) = make_parser()._subparsers._group_actions
    actions = commands.choices[command]._actions
    flags = {flag: repr(a.default) for a in actions for flag in a.option_strings}
    assert RELEASED["flags"][command].items() <= flags.items()


def test_signature_and_class_name_the_same_options(method):
    assert {each.name for each in fields(METHODS[method][1])} == set(
        default_options(method)
    )


def test_a_worker_needs_no_mne():
    module = "mne_sparse_inverse.methods.estimator"
    script = f"import sys, {module}; sys.exit('mne' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
