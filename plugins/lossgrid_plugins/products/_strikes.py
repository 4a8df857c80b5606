"""Checks and labels that several products share."""

import itertools
from collections.abc import Sequence

from lossgrid import LossgridError, Model, report


def check_strikes(attachment: float, detachment: float) -> None:
    if detachment <= attachment:
        message = f"{detachment:g} is not above the attachment, {attachment:g}. Swap them, or widen the tranche."
        raise LossgridError(message, "detachment")


def check_curve(strikes: Sequence[float], correlations: Sequence[float]) -> None:
    if not strikes or any(low >= high for low, high in itertools.pairwise(strikes)):
        raise LossgridError(f"{list(strikes)} do not ascend. Give one or more, lowest first.", "strikes")
    if len(correlations) != len(strikes):
        message = f"there are {len(correlations)} for {len(strikes)} strikes. Give one for each."
        raise LossgridError(message, "correlations")


def check_traded_names(model: Model) -> None:
    """Refuse the loan keys under which a row is not one name with one loss law."""
    if model.names.has_borrowers or model.names.has_beta_losses:
        raise LossgridError("this product counts names, so it takes no `borrower` or `lgd_std`. Remove them.")


def strikes_label(attachment: float, detachment: float) -> str:
    """The strikes as the market writes them, like "3-7%"."""
    return f"{report.formatted(attachment, 'level')[:-1]}-{report.formatted(detachment, 'level')}"
