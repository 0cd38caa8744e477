"""The samplers' former place, kept until no test imports it."""

from wdrro.experiments.samplers import *  # noqa: F403
