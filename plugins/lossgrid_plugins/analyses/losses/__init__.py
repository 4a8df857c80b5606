"""Analyses of the portfolio's loss, and of who carries it."""

from lossgrid_plugins.analyses.losses.basel_irb import BaselIrb
from lossgrid_plugins.analyses.losses.contributions import Contributions
from lossgrid_plugins.analyses.losses.distributions import (
    DefaultCount,
    JointDefaultProbability,
    JointDistribution,
    LossDistribution,
)
from lossgrid_plugins.analyses.losses.migration import Migration
from lossgrid_plugins.analyses.losses.what_if import WhatIf

TYPES = {
    "loss_distribution": LossDistribution,
    "default_count": DefaultCount,
    "joint_distribution": JointDistribution,
    "joint_default_probability": JointDefaultProbability,
    "contributions": Contributions,
    "migration": Migration,
    "what_if": WhatIf,
    "basel_irb": BaselIrb,
}
