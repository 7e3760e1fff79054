"""Flows with known answers: what ``scripts/validate`` runs."""
