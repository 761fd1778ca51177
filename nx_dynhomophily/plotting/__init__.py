"""Pictures of a model. Matplotlib is imported when the first one is drawn."""
