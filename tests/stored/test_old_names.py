"""The modules of earlier releases import when a pickle asks for them, and cost nothing until then."""

import importlib
import subprocess
import sys

import pytest

import scpf_baselines.old_names
import scpf_env.old_names

TABLES = {"scpf_env": scpf_env.old_names, "scpf_baselines": scpf_baselines.old_names}


@pytest.mark.parametrize("package", TABLES)
def test_every_former_module_imports_and_leads_to_modules_that_exist(package):
    for former, homes in TABLES[package].MOVED.items():
        module = importlib.import_module(f"{package}.{former}")
        assert not hasattr(module, "never_defined")
        for home in homes:
            assert importlib.import_module(f"{package}.{home}").__file__


@pytest.mark.parametrize("package", TABLES)
def test_every_renamed_name_is_found(package):
    for former, names in TABLES[package].RENAMED.items():
        module = importlib.import_module(f"{package}.{former}")
        assert [name for name in names if not hasattr(module, name)] == []


def test_importing_the_packages_makes_no_stand_in_modules():
    code = """
import sys, scpf_baselines
print([name for name, module in sys.modules.items() if name.startswith("scpf_") and not hasattr(module, "__file__")])
"""
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "[]"
