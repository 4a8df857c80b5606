"""Analyses of the portfolio's loss, and of who carries it."""

from lossgrid_plugins.analyses.losses.contributions import Contributions
from lossgrid_plugins.analyses.losses.distributions import (
    DefaultCount,
    JointDefaultProbability,
    JointDistribution,
    LossDistribution,
)

TYPES = {
    "loss_distribution": LossDistribution,
    "default_count": DefaultCount,
    "joint_distribution": JointDistribution,
    "joint_default_probability": JointDefaultProbability,
    "contributions": Contributions,
}
