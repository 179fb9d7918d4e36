"""Merit-order energy prices: the initial duals of column generation."""

import numpy as np

from mkt.case.case import Case
from mkt.case.curves import area_under, clip_curves
from mkt.model.terms import Floats


def merit_order_prices(case: Case) -> Floats:
    """Return the price at which the offer stack meets demand in each interval.

    A committable unit's offers are raised to at least its average cost at full load.
    """
    fleet, offers = case.fleet, case.offers()
    above = clip_curves(offers, fleet.min_mw, fleet.max_mw.clip(min=fleet.min_mw))
    min_load_cost = fleet.by_interval("min_load_cost").fillna(area_under(offers, fleet.min_mw)).to_numpy()
    min_mw, max_mw, committable = (
        fleet.min_mw.to_numpy(),
        fleet.max_mw.to_numpy(),
        fleet.committable.to_numpy()[:, None],
    )
    start, end, first, last = (above[name].transpose("resource", "block", "interval").to_numpy() for name in above)
    width, price = end - start, (first + last) / 2
    full_load = np.where(committable, (min_load_cost + (width * price).sum(axis=1)) / max_mw.clip(min=1e-9), -np.inf)
    unpriced = np.where(fleet.price_taker.to_numpy()[:, None], max_mw - min_mw, 0)
    # A demand bid is treated as fixed demand plus an offer to curtail it.
    bids = fleet.sign.to_numpy() < 0
    needed = case.demand.to_numpy().sum(axis=0) + max_mw[bids].sum(axis=0)
    steps = np.concatenate([width, (min_mw * ~bids[:, None])[:, None], unpriced[:, None]], axis=1)
    prices = np.concatenate([np.maximum(price, full_load[:, None]), full_load[:, None], 0 * max_mw[:, None]], axis=1)
    steps, prices = (values.reshape(-1, case.horizon.count) for values in (steps, prices))
    order = np.argsort(np.where(steps > 0, prices, -np.inf), axis=0, kind="stable")
    marginal = (np.take_along_axis(steps, order, axis=0).cumsum(axis=0) < needed).sum(axis=0).clip(max=len(steps) - 1)
    found = np.take_along_axis(prices, order, axis=0)[marginal, np.arange(case.horizon.count)]
    return np.where(np.isfinite(found), found, 0.0)
