import re
from pathlib import Path

import scpf_env
from scpf_env.support.settings import Settings


def kinds_of(settings):
    return [settings, *(kind for child in settings.__subclasses__() for kind in kinds_of(child))]


def test_the_manual_names_every_field_and_built_in_scenario():
    docs = Path(__file__).parents[2] / "docs"
    pages = ("scenarios.md", "own-data.md", "reference/scenario-fields.md", "reference/files.md")
    manual = "".join((docs / page).read_text(encoding="utf-8") for page in pages)
    named = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`+([^`]+)`+", manual))))
    kinds = [kind for kind in kinds_of(Settings) if kind.__module__.startswith("scpf_env.")]
    fields = {field for kind in kinds for field in kind.model_fields}
    assert (fields | set(scpf_env.list_scenarios())) - named == set()
