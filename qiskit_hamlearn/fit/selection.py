"""Stepwise selection of the candidate effects: each is added if it is significant, and dropped if not."""

from __future__ import annotations

from dataclasses import replace

from scipy.special import chdtri

from ..experiment.findings import skipped
from ..experiment.significance import ALPHA
from ..progress import note
from ..theory.effects.base import Effect
from ..theory.effects.parity import ChargeParity
from ..theory.effects.slow_noise import SlowNoise
from ..theory.effects.table import Effects, effects_for, with_effects
from ..theory.effects.time_offset import TimeOffset
from ..theory.theory import TooCostlyError
from .base import Fitter
from .extension import gain, is_significant, may_decay
from .missing import find_missing
from .polish import polished
from .posterior import Posterior
from .ramsey.beats import search_beats
from .scores import linear_gain

# With so many times, Ramsey curves are always tested. With fewer, only a misfit is a reason, and under the
# fewest a beat could fit anything.
_MANY_TIMES = 10
_FEWEST_TIMES = 4
_LEAST_SHARE = 0.1  # of a misfit, which a linear model must promise to remove before an effect is fitted


def select_effects(fit: Posterior, fitter: Fitter) -> Posterior:
    """Return the fit with those candidates that are significant, unless missing terms explain the misfit."""
    scene = fit.theory.scene
    candidates = effects_for(scene, fitter.effects, "candidate")
    waiting = [kind for kind in candidates if kind not in (*fit.theory.kinds, *fit.declined)]
    curves = scene.has_ramsey_curves and len(fit.data.times) >= _MANY_TIMES
    tested = [kind for kind in waiting if curves or fit.bad or kind.always_tested]
    if not tested or fit.with_rejected or (fit.bad and find_missing(fit).suffice):
        return fit
    note("Testing for further effects")
    best = fit
    try:
        # Beats give χ² many minima, so these two need a search where any other effect needs a descent.
        # On few times a beat could pass for plain decay, which is therefore tried first.
        enough = curves or (len(fit.data.times) >= _FEWEST_TIMES and not may_decay(fit.theory))
        if ChargeParity in tested and SlowNoise in tested and enough:
            best = _with_envelopes(fit, fitter.effects)
        for kind in (kind for kind in tested if kind not in (ChargeParity, SlowNoise)):
            best = _added(best, kind, fitter.effects)
        if best is fit:
            return fit
        # What was decided under a larger misfit is decided again.
        for kind in (kind for kind in candidates if kind not in waiting):
            best = _dropped(best, kind) if kind in best.theory.kinds else _added(best, kind, fitter.effects)
        return polished(best)
    except TooCostlyError:
        untested = skipped("test for further effects", "the predictions with them would be too costly")
        return replace(fit, findings=(*fit.findings, untested))


def _alpha(kind: type[Effect]) -> float:
    return ALPHA.nuisance if issubclass(kind, TimeOffset) else ALPHA.effect


def _added(fit: Posterior, kind: type[Effect], table: Effects) -> Posterior:
    if (kinds := with_effects(fit.theory.kinds, [kind], table)) == fit.theory.kinds:
        return fit
    misfit = (fit.solution.chi2 - fit.solution.point.whitening.expected.sum()) * fit.bad
    if linear_gain(fit, kinds) < max(chdtri(1, ALPHA.screen), _LEAST_SHARE * misfit):
        return fit
    richer = fit.extend(effects=kinds)
    return richer if is_significant(richer, fit, _alpha(kind)) else fit


def _dropped(fit: Posterior, kind: type[Effect]) -> Posterior:
    plain = _without(fit, kind)
    return fit if is_significant(fit, plain, _alpha(kind)) else plain


def _without(fit: Posterior, kind: type[Effect]) -> Posterior:
    return fit.extend(effects=[own for own in fit.theory.kinds if not issubclass(own, kind)])


def _with_envelopes(plain: Posterior, table: Effects) -> Posterior:
    """Try parity and slow noise together, and then each alone, since slow beats look like Gaussian decay."""
    both = plain.extend(effects=with_effects(plain.theory.kinds, [ChargeParity, SlowNoise], table))
    if plain.bad:
        note("Looking for beats of charge parity")
        # A time offset may have been standing in for a beat.
        shifted = any(issubclass(kind, TimeOffset) for kind in plain.theory.kinds)
        starts = [plain, _without(plain, TimeOffset)] if shifted else [plain]
        both = _best([search_beats(start, both.theory.kinds) for start in starts])
    single = _best([_without(both, ChargeParity), _without(both, SlowNoise)])
    best = both if is_significant(both, single) else single
    # On few times a beat can take up a part of any misfit, so there it must explain all.
    convincing = len(plain.data.times) >= _MANY_TIMES or not best.bad
    return best if convincing and is_significant(best, plain) else plain


def _best(fits: list[Posterior]) -> Posterior:
    return fits[-1] if gain(fits[-1], fits[0]) > 0 else fits[0]
