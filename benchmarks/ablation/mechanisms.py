"""Which mechanisms a model has."""

from typing import get_args

from fastoda.base.mechanisms import CollapsedMechanism, GeneralMechanism, SearchMechanism

COLLAPSED_MODELS = ("normal", "g-prior", "student-t", "background")
# The moves and stages of the samplers whose job is to reach other modes.
REACHING = ("scouting", "pairs", "blocks", "crowded start")
# Those that are there for rare, awkward posteriors, and may gain nothing on usual data.
SAFEGUARDS = ("renewals", "stragglers", "wide slab")


def mechanisms_of(model):
    sampler = CollapsedMechanism if model in COLLAPSED_MODELS else GeneralMechanism
    return get_args(sampler) + get_args(SearchMechanism)


def finders_of(model):
    return [name for name in mechanisms_of(model) if name in REACHING + get_args(SearchMechanism)]
