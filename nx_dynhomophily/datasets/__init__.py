"""Dynamic networks to try the model on."""

from nx_dynhomophily.datasets.contacts import load_high_school, load_workplace
from nx_dynhomophily.datasets.dataset import Dataset
from nx_dynhomophily.datasets.knecht import load_knecht
from nx_dynhomophily.datasets.madstat import load_coauthorship, load_cocitation
from nx_dynhomophily.datasets.simulated import make_school, paper_model

__all__ = [
    "Dataset",
    "load_coauthorship",
    "load_cocitation",
    "load_high_school",
    "load_knecht",
    "load_workplace",
    "make_school",
    "paper_model",
]


def __dir__() -> list[str]:
    """Keep the modules behind the public names out of a notebook's completions."""
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
