"""Learn the memory of a model: gather lessons from its snapshots, and fit a rule."""
