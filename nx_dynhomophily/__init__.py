"""Explain and forecast how networks change."""
