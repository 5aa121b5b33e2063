"""The kinds of estimator, by the names that `estimator=` takes."""

from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.estimators.control_variates import ControlVariates
from plpec.mitigation.estimators.plain import Expanded, Plain

KINDS: dict[str, type[Estimator]] = {"best": ControlVariates, "plain": Plain, "expanded": Expanded}
