"""The penalized likelihood of `fit`, and the search for its minimum."""
