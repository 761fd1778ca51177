"""Dynamic networks to try the model on."""

from nx_dynhomophily.datasets.dataset import Dataset

__all__ = ["Dataset"]
