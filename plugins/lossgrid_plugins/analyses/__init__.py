"""Built-in analyses."""

from lossgrid_plugins.analyses.contributions import Contributions
from lossgrid_plugins.analyses.distributions import (
    DefaultCount,
    JointDefaultProbability,
    JointDistribution,
    LossDistribution,
)
from lossgrid_plugins.analyses.implied_correlation import ImpliedCorrelation
from lossgrid_plugins.analyses.recovery_fit import RecoveryFit
from lossgrid_plugins.analyses.sensitivities import Sensitivities

TYPES = {
    "loss_distribution": LossDistribution,
    "default_count": DefaultCount,
    "joint_distribution": JointDistribution,
    "joint_default_probability": JointDefaultProbability,
    "contributions": Contributions,
    "sensitivities": Sensitivities,
    "implied_correlation": ImpliedCorrelation,
    "recovery_fit": RecoveryFit,
}
