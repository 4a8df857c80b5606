"""The check that every pair of strikes shares."""

from lossgrid import LossgridError


def check_strikes(attachment: float, detachment: float) -> None:
    if detachment <= attachment:
        message = f"{detachment:g} is not above the attachment, {attachment:g}. Swap them, or widen the tranche."
        raise LossgridError(message, "detachment")
