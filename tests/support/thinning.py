"""Monte Carlo checks on their first few seeds, with bounds that allow for the smaller sample."""

import math
from concurrent.futures import Executor

import numpy as np
from scipy import stats

# A thinned check runs this share of its seeds, rounded up. It is chosen for the time that CI has.
SHARE_OF_SEEDS = 0.25
# The probability that a thinned bound holds where the full one is only just met; chosen.
CONFIDENCE = 0.99
# The greatest spread over seeds that widens a bound, as sigma over mean. It is that of an
# exponential distribution. Without it, one wild run would excuse itself.
MOST_SPREAD = 1.0


def thinned(seeds):
    return seeds[: math.ceil(SHARE_OF_SEEDS * len(seeds))]


class ThinningExecutor(Executor):
    """It works in this process, and thins a `map` whose last argument is a range of seeds."""

    def map(self, function, *arguments):
        *others, last = arguments
        return map(function, *others, thinned(last) if isinstance(last, range) else last)


def limit_for(limit, runs):
    """`limit` itself if `runs` are enough for it, or else what it implies for so few."""
    count = len(runs)
    if count >= limit.seeds:
        return limit
    if limit.share is not None:
        # The runs are drawn without replacement from a full set that has all the misses allowed.
        allowed = math.floor((1 - limit.share) * limit.seeds + 1e-9)
        misses = stats.hypergeom.ppf(CONFIDENCE, limit.seeds, allowed, count)
        return limit.model_copy(update={"seeds": count, "share": (count - misses) / count})
    # A mean of n values differs from that of all N with a variance of sigma^2 (1/n - 1/N).
    factor = 1 + _spread_margin(limit, runs) * math.sqrt(1 / count - 1 / limit.seeds)
    bounds = {"min": limit.min and limit.min / factor, "max": limit.max and limit.max * factor}
    return limit.model_copy(update={"seeds": count, **bounds})


def _spread_margin(limit, runs):
    """Student's t times one run's relative spread, for a metric that is not negative."""

    def over_the_mean(name):
        values = np.array([run.get(name, {}).get(limit.metric, math.nan) for run in runs])
        return values / (values.mean() or 1)

    most = stats.norm.ppf(CONFIDENCE) * MOST_SPREAD
    if len(runs) == 1:
        return most
    # To first order, the relative error of a ratio is the difference of its terms'.
    values = over_the_mean(limit.estimator)
    values -= over_the_mean(limit.relative_to) if limit.relative_to else 0
    return min(most, stats.t.ppf(CONFIDENCE, len(runs) - 1) * values.std(ddof=1))


def missed(limits, runs):
    """A line for each of the limits that the runs' metrics miss."""
    verdicts = [limit_for(limit, runs).judge(runs) for limit in limits]
    lines = [f"{verdict.limit}: {verdict.value:.4g}" for verdict in verdicts]
    print(*lines, sep="\n")
    return [line for line, verdict in zip(lines, verdicts, strict=True) if not verdict.passed]
