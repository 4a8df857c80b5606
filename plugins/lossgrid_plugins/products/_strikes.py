"""The check that every pair of strikes shares."""

from lossgrid import LossgridError, report


def check_strikes(attachment: float, detachment: float) -> None:
    if detachment <= attachment:
        message = f"{detachment:g} is not above the attachment, {attachment:g}. Swap them, or widen the tranche."
        raise LossgridError(message, "detachment")


def strikes_label(attachment: float, detachment: float) -> str:
    """The strikes as the market writes them, like "3-7%"."""
    return f"{report.formatted(attachment, 'level')[:-1]}-{report.formatted(detachment, 'level')}"
