"""Naming the policies of the bidding game, and scoring them. Its solver and baselines are in `scpf_env`."""

from scpf_baselines.bidding.players import make_bidders
from scpf_baselines.bidding.scores import BidEvaluation, evaluate_bids
from scpf_env.model import solve_bids

__all__ = ["BidEvaluation", "evaluate_bids", "make_bidders", "solve_bids"]
