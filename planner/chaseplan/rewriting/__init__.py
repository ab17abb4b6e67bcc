"""Rewriting a query into a union of conjunctive queries that needs no rules."""

from chaseplan.rewriting.budget import Budget
from chaseplan.rewriting.rewriter import Rewriter, Rewriting

__all__ = ["Budget", "Rewriter", "Rewriting"]
