"""Offline studies: reports, sizing, compliance, synthesis and wind portfolios."""
