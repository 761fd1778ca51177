"""Find change points: score each step, then scan the scores for shifts."""
