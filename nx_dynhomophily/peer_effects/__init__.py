"""Influence: whether nodes grow like those to whom they are linked."""
