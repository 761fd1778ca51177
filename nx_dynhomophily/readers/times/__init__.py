"""Times as people write them, the axis that they share, and windows on it."""
