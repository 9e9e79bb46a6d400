"""Gibbs sampling of coupled robust CP factorizations.

docs/model.md states the model, and each function's docstring gives the conditional that it draws from.
Sizes: P variables, S sites, N days (each with a week of W and a weekday of D), T intervals, rank R, G groups of
days and B bins of intervals that share a noise level, C chunks of 16 days.
"""
