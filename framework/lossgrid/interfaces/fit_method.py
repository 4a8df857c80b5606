"""The interface through which a plugin fits one of its own keys to quotes."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.product import Product
from lossgrid.io.table import Table
from lossgrid.model.model import Model
from lossgrid.pricing.price import Price


@attrs.frozen(kw_only=True, eq=False)
class Trial:
    """The quoted products, priced at one value of each free key. Arrays follow the order of the quotes."""

    #: The free keys' values, by dotted path.
    parameters: Mapping[str, Any]
    #: The same values as coordinates from 0 to 1, for the keys that have any.
    point: Array
    #: Empty if the model refuses these values. The errors are then infinite, and `refusal` says why.
    prices: Mapping[str, Price]
    #: Model less quoted upfront.
    errors: Array
    #: What multiplies each error under the calibration's `weighting`.
    weights: Array
    refusal: LossgridError | None = None

    @property
    def residuals(self) -> Array:
        """The weighted errors."""
        return self.errors * self.weights

    @property
    def cost(self) -> float:
        """The root mean square of the residuals, which a fit minimises."""
        residuals = self.residuals
        return math.sqrt(residuals @ residuals / len(residuals))


class FitProblem(abc.ABC):
    """What a `FitMethod` is given: the quotes, and a way to price them at any values of the free keys."""

    #: The dotted paths of the free keys that declare this method.
    keys: Sequence[str]
    #: Where each free key lies in a point, including the keys that do not declare the method. A range has one
    #: coordinate, a list of ``shares=n`` has n (they are scaled to sum to 1), and any other key has none.
    coordinates: Mapping[str, slice]
    #: The quoted products, by name.
    products: Mapping[str, Product]
    #: The most steps that the method may take.
    max_steps: int

    @abc.abstractmethod
    def model_with(self, values: Mapping[str, Any]) -> Model:
        """The model with these values, by dotted path. Other free keys keep their first guess."""

    @abc.abstractmethod
    def trial_with(self, values: Mapping[str, Any]) -> Trial:
        """The quotes priced with these values, by dotted path. Other free keys keep their first guess."""

    @abc.abstractmethod
    def trial_at(self, point: Array) -> Trial:
        """The quotes priced at these coordinates. A point is priced only once."""

    @abc.abstractmethod
    def slopes(self, point: Array, step: float | None = None) -> Array:
        """The residuals' derivatives in the coordinates, ``[quotes, coordinates]``, by finite differences."""


class FitMethod(abc.ABC):
    """A way to fit a key that the general search suits badly, such as a table of thousands of numbers.

    Declare it on the key, as in ``parameter(fit_method=MyMethod())``, or by its name in the hook. When that key is
    free, the method takes over the whole fit. It must pickle, since a history's days may run in other processes.
    """

    hook: ClassVar[str] = "lossgrid_fit_methods"
    #: The method of a list that is declared with a number of `shares` and names no method of its own.
    default_type: ClassVar[str] = "smooth_weights"
    #: Whether its answer is the same from any start. If not, a history starts each day from the day before.
    is_global: ClassVar[bool] = False

    @abc.abstractmethod
    def first_guess(self, shares: int | None) -> Any:
        """A valid value of the key, on which the spec is checked. `shares` is the length that the key declares."""

    @abc.abstractmethod
    def solve(self, problem: FitProblem, earlier: Trial | None) -> tuple[Trial, bool]:
        """The best trial, and whether the method converged.

        `earlier` holds the values of a fit to similar quotes, such as yesterday's, priced on these ones.
        """

    def check(self, problem: FitProblem) -> None:  # noqa: B027 (optional)
        """Refuse, without pricing, a model, a product or another free key that the method cannot serve."""

    def findings(self, problem: FitProblem, best: Trial) -> Mapping[str, Any]:
        """Further figures about the fit, by name. They join those under ``calibration`` in the results."""
        return {}

    def report_tables(self, findings: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[Table]:
        """The tables and plots that show the findings. Any that this does not look at gets a plain table."""
        return []
