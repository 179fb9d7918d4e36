"""A first guess at energy prices, from the offers alone."""

import numpy as np

from mkt.case.case import Case
from mkt.case.curves import area_under, clip_curves
from mkt.model.terms import Floats


def merit_order_prices(case: Case) -> Floats:
    """Return, by interval, where demand meets offers. A unit that can be off asks at least its cost at full load."""
    fleet, offers = case.fleet, case.offers()
    above = clip_curves(offers, fleet.min_mw, fleet.max_mw.clip(min=fleet.min_mw))
    at_least = fleet.by_interval("min_load_cost").fillna(area_under(offers, fleet.min_mw)).to_numpy()
    least, most, switches = fleet.min_mw.to_numpy(), fleet.max_mw.to_numpy(), fleet.committable.to_numpy()[:, None]
    start, end, first, last = (above[name].transpose("resource", "block", "interval").to_numpy() for name in above)
    width, price = end - start, (first + last) / 2
    full_load = np.where(switches, (at_least + (width * price).sum(axis=1)) / most.clip(min=1e-9), -np.inf)
    unpriced = np.where(fleet.price_taker.to_numpy()[:, None], most - least, 0)
    # A bid that is not served frees as much as an offer that is.
    bids = fleet.sign.to_numpy() < 0
    needed = case.demand.to_numpy().sum(axis=0) + most[bids].sum(axis=0)
    steps = np.concatenate([width, (least * ~bids[:, None])[:, None], unpriced[:, None]], axis=1)
    prices = np.concatenate([np.maximum(price, full_load[:, None]), full_load[:, None], 0 * most[:, None]], axis=1)
    steps, prices = (values.reshape(-1, case.horizon.count) for values in (steps, prices))
    order = np.argsort(np.where(steps > 0, prices, -np.inf), axis=0, kind="stable")
    marginal = (np.take_along_axis(steps, order, axis=0).cumsum(axis=0) < needed).sum(axis=0).clip(max=len(steps) - 1)
    found = np.take_along_axis(prices, order, axis=0)[marginal, np.arange(case.horizon.count)]
    return np.where(np.isfinite(found), found, 0.0)
