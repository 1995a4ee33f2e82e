"""The built-in models and studies, from their registries and the docstrings of their modules."""

from collections.abc import Iterator

from docs.tools.reference.markdown import prose, table
from docs.tools.reference.source import module_docstring
from fedapnea.shared.models import MODELS, ModelEntry, Task, model_names
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.studies import STUDIES

_HEADINGS: dict[Task, str] = {"ecg": "Electrocardiogram (ECG) models", "bcg": "Students, which read a bed"}
_PUBLISHED = "fedapnea.shared.models.published"


def page() -> Iterator[str]:
    yield "# Models and studies"
    for task, heading in _HEADINGS.items():
        default = JobSettings.model_fields[f"{task}_model"].default
        yield from (f"## {heading}", f"Name one with `--{task}-model`. The default is `{default}`.")
        yield table(("Name", "What it is", "It needs"), map(_row, model_names(task)))
    yield "## Where we depart from the papers"
    yield from prose(module_docstring(_PUBLISHED).partition("\n\n")[2])
    for module, names in _published_modules().items():
        if departures := module_docstring(module).partition("\n\n")[2]:
            yield f"### {', '.join(names)}"
            yield from prose(departures)
    yield from ("## Studies", "Run one with [`fedapnea study NAME`](../guides/compare.md#run-a-study).")
    for name, question in STUDIES.items():
        yield from (f"### {name}", question)
        yield from prose(module_docstring(f"fedapnea.simulation.studies.{name}"))


def _row(name: str) -> tuple[str, str, str]:
    entry = MODELS[name]
    needs = ["the waveform"] * entry.needs_waveform + ["the `papers` extra"] * bool(entry.packages)
    needs += ["one kind of bed"] * entry.tied_to_sensor
    needs += [f"a download of `{entry.pretrained}`"] * bool(entry.pretrained)
    return f"`{name}`", module_docstring(_module(entry)).partition("\n")[0], ", ".join(needs)


def _published_modules() -> dict[str, list[str]]:
    """Return the models in each module of `published`, and in each of its packages."""
    found: dict[str, list[str]] = {}
    for name, entry in MODELS.items():
        module = _module(entry)
        while module.startswith(f"{_PUBLISHED}."):
            found.setdefault(module, []).append(name)
            module = module.rpartition(".")[0]
    return found


def _module(entry: ModelEntry) -> str:
    return entry.network.partition(":")[0]
