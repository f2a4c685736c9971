"""The support vector machine head."""

import torch
from torch import Tensor

from hsi_lightning.heads.kernel import Gamma, KernelHead, gamma_choices
from hsi_lightning.ops.distances import MIN_EXPONENT, rbf_kernel, squared_distances
from hsi_lightning.ops.sampling import stratified
from hsi_lightning.ops.svm import solve_reduced_svm, solve_svm, svm_decisions, svm_margins
from hsi_lightning.options import Count, Positive, checked
from hsi_lightning.progress import track

COSTS = (1.0, 10.0, 100.0, 1000.0)
GAMMA_FACTORS = (1 / 16, 1 / 4, 1.0, 4.0)
FOLDS = 3
SEARCH_PIXELS = 3000
LANDMARKS = 3000
LANDMARKS_PER_CLASS = 500


class SVM(KernelHead):
    """A one-against-one RBF SVM. ``C`` and ``gamma`` come from cross-validation unless given.

    Up to ``max_exact`` training pixels it is exact; beyond, it uses Nyström landmarks.
    """

    counts: Tensor
    fitted_cost: Tensor

    @checked
    def __init__(
        self,
        C: Positive | None = None,  # noqa: N803 - its name throughout the field
        gamma: Gamma = None,
        max_exact: Count = 6000,
    ) -> None:
        super().__init__()
        self.C, self.gamma, self.max_exact = C, gamma, max_exact
        self.declare("counts", "fitted_cost")

    def fit(self, x: Tensor, y: Tensor) -> None:
        shuffled = torch.randperm(len(y)).to(y.device)
        order = shuffled[y[shuffled].argsort(stable=True)]
        x, y = x[order], y[order]
        counts = y.bincount().tolist()
        searched = stratified(y, SEARCH_PIXELS)
        cost, gamma = self._search(x[searched], y[searched])
        if len(y) <= self.max_exact:
            alpha = solve_svm(rbf_kernel(x, x, gamma), counts, cost)
        else:
            kept = stratified(y, min(LANDMARKS, LANDMARKS_PER_CLASS * len(counts), self.max_exact))
            landmarks = x[kept].split(y[kept].bincount().tolist())
            alpha = solve_reduced_svm(x.split(counts), landmarks, gamma, cost)
            x, y = x[kept], y[kept]
        used = alpha.any(1)
        self.store(x[used], alpha[used], gamma)
        self.counts = y[used].bincount(minlength=len(counts))
        self.fitted_cost = torch.tensor(cost, dtype=torch.float64)

    def support(self, kernel: Tensor) -> Tensor:
        margins = svm_margins(svm_decisions(kernel, self.weights, self.counts.tolist()))
        return (3 * margins).sigmoid()

    def choices(self) -> dict[str, float]:
        return {"C": float(self.fitted_cost), "gamma": float(self.fitted_gamma)}

    def _search(self, x: Tensor, y: Tensor) -> tuple[float, float]:
        """Cross-validate on samples sorted by class. A class of one pixel trains in every fold."""
        costs, gammas = [self.C] if self.C else COSTS, gamma_choices(self.gamma, GAMMA_FACTORS, x)
        fold = torch.where(y.bincount()[y] > 1, torch.arange(len(y), device=y.device) % FOLDS, -1)
        if len(costs) * len(gammas) == 1 or fold.max() < 0:
            return costs[len(costs) // 2], gammas[len(gammas) // 2]
        correct = y.new_zeros(len(gammas), len(costs))
        rates = -x.new_tensor(gammas)[:, None, None]
        for f in track(fold[fold >= 0].unique().tolist(), "Choosing C and gamma"):
            held = fold == f
            known, counts, truth = x[~held], y[~held].bincount().tolist(), y[held]
            distances = squared_distances(torch.cat([known, x[held]]), known)
            kernels = (distances * rates).clamp_(MIN_EXPONENT, 0).exp_()
            alphas, own = None, kernels[:, : len(known)]
            for c, cost in enumerate(costs):
                alphas = solve_svm(own, counts, cost, alphas)
                for g, (kernel, alpha) in enumerate(zip(kernels, alphas.to(x.dtype), strict=True)):
                    decisions = svm_decisions(kernel[len(known) :], alpha, counts)
                    correct[g, c] += (svm_margins(decisions).argmax(1) == truth).sum()
        g, c = divmod(int(correct.argmax()), len(costs))
        return costs[c], gammas[g]
