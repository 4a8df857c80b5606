"""What the conformance checks share."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import hypothesis
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError

ROUND_OFF = 1e-12


@contextmanager
def discarding_refusals() -> Iterator[None]:
    """A drawn object may not suit the model that it is checked on. Hypothesis fails if none does."""
    try:
        yield
    except LossgridError:
        if hypothesis.currently_in_test_context():
            hypothesis.reject()
        raise


@attrs.frozen
class Verdict:
    """Raises the failures of one object."""

    subject: object

    def require(self, holds: Any, complaint: str, **where: Any) -> None:
        """`holds` may be an array. The complaint's fields are filled from `where`, at its first false entry."""
        if np.all(holds):
            return
        passed, *values = np.broadcast_arrays(holds, *where.values())
        place = np.unravel_index(np.argmin(passed), passed.shape)
        filled = complaint.format(**{key: each[place] for key, each in zip(where, values, strict=True)})
        raise AssertionError(f"{self.subject!r}: {filled}")

    def require_shape(self, found: Any, shape: tuple[int, ...], what: str) -> None:
        self.require(np.shape(found) == shape, f"{what} has the shape {np.shape(found)}, but must have {shape}.")

    def require_value_object(self, interface: type) -> None:
        self.require(isinstance(self.subject, interface), f"it is not an instance of lossgrid.{interface.__name__}.")
        self.require(
            "__attrs_attrs__" in vars(type(self.subject)),
            "its class lacks @attrs.frozen(kw_only=True), so a spec cannot set its keys.",
        )
        try:
            same = hash(copy := pickle.loads(pickle.dumps(self.subject))) == hash(self.subject) and copy == self.subject
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise AssertionError(
                f"{self.subject!r}: it cannot be pickled and hashed ({error}), as workers and caches need. "
                "Define its class at the top of a module, and keep its keys immutable."
            ) from None
        self.require(same, "a pickled copy differs from it. Declare any derived field with eq=False.")

    def require_conditional_law(self, name: str, law: Callable[[Array], Array], u: Array, **where: Any) -> None:
        """`law` must be a distribution function in `u`, which ascends from 0 to 1 along its second last axis."""
        q, at = law(u), _place(where)
        self.require(
            (q >= -ROUND_OFF) & (q <= 1 + ROUND_OFF),
            f"{name} is {{q:.6g}} at {at}, which is not a probability.",
            q=q,
            u=u,
            **where,
        )
        self.require(
            np.diff(q, axis=-2, prepend=0) >= -ROUND_OFF, f"{name} falls as u rises to {at}.", q=q, u=u, **where
        )
        self.require(
            (np.abs(q - u) <= ROUND_OFF) | ((u > 0) & (u < 1)),
            f"{name} is {{q:.6g}} at {at}, but must be 0 at u = 0 and 1 at u = 1.",
            q=q,
            u=u,
            **where,
        )

    def require_inverse(self, name: str, law: Callable[[Array], Array], q: Array, u: Array, **where: Any) -> None:
        """`law` may jump, so it need only cross `q` at `u`."""
        self.require((u >= 0) & (u <= 1), f"{name} is {{u:.6g}} for q = {{q:.6g}}, outside [0, 1].", u=u, q=q)
        below, above = law(np.maximum(u - 1e-9, 0)), law(np.minimum(u + 1e-9, 1))
        self.require(
            (below <= q + 1e-7) & (above >= q - 1e-7),
            f"{name} of q = {{q:.6g}} gives {_place(where)}, but the probability there is {{found:.6g}}. "
            "Mend it, or delete it to use the fallback.",
            q=q,
            u=u,
            found=above,
            **where,
        )

    def require_slope(
        self, law: Callable[[Array], Array], density: Callable[[Array], Array], u: Array, **where: Any
    ) -> None:
        try:
            found = density(u)
        except LossgridError:
            return  # A law that jumps has no density, and may say so.
        wide, narrow = ((law(u + step) - law(u - step)) / (2 * step) for step in (1e-5, 1e-6))
        # Where two differences disagree the law is too steep for them to judge it.
        rough = np.abs(wide - narrow) > 1e-5 * (1 + narrow)
        self.require(
            rough | (np.abs(found - narrow) <= 1e-4 * (1 + narrow)),
            f"density is {{found:.6g}} at {_place(where)}, but the slope in u is {{slope:.6g}}. "
            "Mend it, or delete it to use the fallback.",
            found=found,
            slope=narrow,
            u=u,
            **where,
        )


def _place(where: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {{{key}:.6g}}" for key in ("u", *where))
