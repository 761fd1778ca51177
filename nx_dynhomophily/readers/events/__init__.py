"""A log of events, counted by pair and window a piece at a time."""
