"""Record what the installed release answers.

python tests/release/record.py saved    # a new format's models; never overwritten
python tests/release/record.py names    # adds the names that are new
python tests/release/record.py fits     # after a change that improves the fits
"""

import inspect
import json
import sys
import tempfile
import zipfile
from pathlib import Path

from studies import (
    FUNCTIONS,
    SINCE_FORMAT_2,
    STUDIES,
    errors,
    estimates,
    forecasts,
    parameters,
    reports,
    snapshots,
)

import nx_dynhomophily as dh
from nx_dynhomophily.memory import pace

HERE = Path(__file__).parent


def write(path, content):
    lines = (f" {json.dumps(key)}: {json.dumps(x)}" for key, x in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def answers(model, graphs):
    return estimates(model) | errors(model) | forecasts(model, graphs)


def record_saved():
    for name, (kind, make) in STUDIES.items():
        graphs = snapshots(**kind)
        model = make(graphs)
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "model.dh")
            dh.save(model, draft)
            with zipfile.ZipFile(draft) as archive:
                version = json.loads(archive.read("format.json"))["version"]
            path = HERE / "saved" / f"{name}.v{version}.dh"
            if not path.exists():
                path.write_bytes(draft.read_bytes())
                write(path.with_suffix(".json"), answers(model, graphs))

    path = HERE / "reports.json"
    found = {
        saved.stem: reports(dh.load(saved, functions=FUNCTIONS))
        for saved in sorted(HERE.glob("saved/*.dh"))
    }
    write(path, found | (json.loads(path.read_text()) if path.exists() else {}))


def record_fits():
    pace.GAIN = 0  # as in the test, which compares with memories that had no pace
    found = {}
    for name, (kind, make) in SINCE_FORMAT_2.items():
        graphs = snapshots(**kind)
        for key, values in answers(make(graphs), graphs).items():
            found[f"{name}: {key}"] = [float(f"{value:.9g}") for value in values]
    write(HERE / "fits.json", found)


def record_names():
    """Give each function its parameters, and each other attribute None."""
    public = {name: getattr(dh, name) for name in dh.__all__ if name != "datasets"}
    for name in dh.datasets.__all__:
        public[f"datasets.{name}"] = getattr(dh.datasets, name)
    found = {}
    for name, item in public.items():
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        found[name] = None if is_error else parameters(item)
        for attribute in vars(item) if inspect.isclass(item) else ():
            if not attribute.startswith("_"):
                member = getattr(item, attribute)
                listed = parameters(member) if inspect.isroutine(member) else None
                found[f"{name}.{attribute}"] = listed
    path = HERE / "signatures.json"
    write(path, found | (json.loads(path.read_text()) if path.exists() else {}))


if __name__ == "__main__":
    {"saved": record_saved, "names": record_names, "fits": record_fits}[sys.argv[1]]()
