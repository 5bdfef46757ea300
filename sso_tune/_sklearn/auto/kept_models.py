"""Keep the results of fits that a study cannot store: fitted models and exceptions."""

from sso_tune._sklearn.auto.ensemble import BestModels
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.plan import Plan


class KeptModels:
    """The models and errors that this process has kept from the fits of a search.

    Each setting that may still win keeps one fitted model as a stand-in, which is used if the final
    fit does not finish.
    """

    def __init__(self, *, for_an_ensemble: bool) -> None:
        self._for_an_ensemble = for_an_ensemble
        # The key is the id of the trial.
        self.stand_ins: dict[int, Fit] = {}
        self._best: dict[Plan, BestModels] = {}
        # This is the first error of any fit in a stage. Errors of the probes, the small fits that
        # time the model, are not counted.
        self.first_error: BaseException | None = None
        self.last_error_of_a_probe: BaseException | None = None

    def best(self, plan: Plan, n_splits: int) -> BestModels:
        """Return the models of a stage that an ensemble could use."""
        if plan not in self._best:
            self._best[plan] = BestModels(n_splits if self._for_an_ensemble else 0)
        return self._best[plan]

    def offer_stand_in(self, id_: int, fit: Fit) -> None:
        if fit.model is not None and not fit.reason:
            self.stand_ins.setdefault(id_, fit)

    def drop_stand_in(self, id_: int) -> None:
        self.stand_ins.pop(id_, None)
