"""Grids of independent pockets on a backbone that never fails. Each pocket is a Markov chain, solved state by state."""

from dataclasses import dataclass
from itertools import product

import numpy as np

import gridrisk as gr
from tests.support.exact.building import YEAR_H, Builder, Truth

UP, DOWN = 0, 1
CLEARED, STUCK, ISOLATED = 1, 2, 3
HOURS = np.arange(YEAR_H)


@dataclass
class Part:
    """One asset's chain: `per_h[i, j]` is the rate from state i to j. `without` has it again for each asset
    that acts on it, as it would be if that asset never failed."""

    probability: np.ndarray
    per_h: np.ndarray
    without: dict


def two_states(name, rate, repair_h):
    odds = rate * repair_h / YEAR_H
    per_h = np.array([[0, rate / YEAR_H], [1 / repair_h, 0]])
    return Part(np.array([1, odds]) / (1 + odds), per_h, {name: np.array([1.0, 0.0])})


def behind_a_breaker(name, rate, repair_h, switching_h, breaker, stuck):
    def probability(stuck):
        hours = np.array(
            [YEAR_H / rate, (1 - stuck) * switching_h, stuck * switching_h, repair_h - switching_h]
        )
        return hours / hours.sum()

    per_h = np.zeros((4, 4))
    per_h[UP, [CLEARED, STUCK]] = np.array([1 - stuck, stuck]) * rate / YEAR_H
    per_h[[CLEARED, STUCK], ISOLATED], per_h[ISOLATED, UP] = 1 / switching_h, 1 / (repair_h - switching_h)
    return Part(probability(stuck), per_h, {name: np.eye(4)[UP], breaker: probability(0.0)})


class Pockets(Builder):
    def __init__(self, buses, seed):
        super().__init__()
        self.rng, self._wanted, self._backbone = np.random.default_rng(seed), buses, [self.bus()]
        self.infeeds.append(0)
        self.series, self._solved, self._saved = {}, [], {}
        self._served, self._stays_served = np.ones(YEAR_H), np.ones(YEAR_H)
        self._odds_of_entry = np.zeros(YEAR_H)

    @property
    def has_room(self):
        return self.buses < self._wanted

    def hub(self):
        """A bus of the backbone, which grows as a random tree."""
        old = self.rng.choice(self._backbone)
        if self.rng.random() < 0.4:
            self._backbone.append(self.bus())
            self.line(old, self._backbone[-1])
            return self._backbone[-1]
        return old

    def failing(self, element, index, rates=(0.2, 2), repairs_h=(5, 30)):
        rate, repair_h = (np.exp(self.rng.uniform(*np.log(ends))) for ends in (rates, repairs_h))
        return two_states(self.asset(element, index, rate, repair_h), rate, repair_h)

    def pocket(self, bus, peak_mw, parts, supply_mw, shape=None):
        """`supply_mw` gives what can reach the load in a state of the parts: one figure, or one for each hour."""
        customers = int(self.rng.integers(10, 2000))
        load = self.load(bus, peak_mw, customers)
        if shape is not None:
            self.series["load", load] = shape
        demand_mw = peak_mw * (np.ones(1) if shape is None else shape)
        sizes = [len(part.probability) for part in parts]
        lost_mw = np.array(
            [np.maximum(demand_mw - supply_mw(state), 0) for state in product(*map(range, sizes))]
        )
        lost_mw = np.where(lost_mw > 1e-9, lost_mw, 0).reshape(*sizes, -1)

        def mean(values, laws=None):
            for law in laws or [part.probability for part in parts]:
                values = np.tensordot(law, values, 1)
            return values

        eens, is_served, fraction = YEAR_H * mean(lost_mw).mean(), lost_mw == 0, lost_mw / demand_mw
        entries, cut_off = 0.0, mean(np.maximum(fraction - np.roll(fraction, 1, -1), 0))
        for axis, part in enumerate(parts):
            for before, after in zip(*np.nonzero(part.per_h), strict=True):
                laws = [other.probability for other in parts]
                laws[axis] = np.array([part.probability[before] * part.per_h[before, after]])
                was, now = (np.take(fraction, [state], axis) for state in (before, after))
                entries += mean(1.0 * ((was == 0) & (now > 0)), laws)
                cut_off = cut_off + mean(np.maximum(now - was, 0), laws)
            for name, law in part.without.items():
                laws = [law if other is part else other.probability for other in parts]
                self._saved[name] = eens - YEAR_H * mean(lost_mw, laws).mean()
        served = mean(1.0 * is_served)
        self._served *= served
        self._stays_served *= mean(1.0 * (is_served & np.roll(is_served, -1, -1)))
        self._odds_of_entry += entries / served
        self._solved.append((eens, customers, YEAR_H * cut_off.mean()))

    def finished(self):
        eens, customers, frequency = np.array(self._solved).T
        lolf = np.sum(self._served * self._odds_of_entry + self._served - self._stays_served)
        truth = Truth(eens.sum(), lolf, frequency @ customers / customers.sum(), eens, self._saved)
        return self.case(
            truth, **({"profile": gr.Profiles(YEAR_H, None, self.series)} if self.series else {})
        )

    def season(self):
        """A load that is high for some hours a day, for a week or for months."""
        day, width_days = self.rng.uniform(0, 365), np.exp(self.rng.uniform(np.log(3), np.log(60)))
        apart_days = (HOURS / 24 - day + 182.5) % 365 - 182.5
        daily = 0.75 + 0.25 * np.cos(2 * np.pi * (HOURS - self.rng.integers(24)) / 24)
        return (0.35 + 0.65 * np.exp(-((apart_days / width_days) ** 2))) * daily


def _up(state, sizes_mw):
    return np.dot(np.array(state) == UP, sizes_mw)


def seasonal_pockets(buses, seed):
    """Each load has a season of its own, in which its lines and units are no longer enough with two of them out."""
    grid = Pockets(buses, seed)
    while grid.has_room:
        rng, hub, bus = grid.rng, grid.hub(), grid.bus()
        line_mw, units_mw = rng.uniform(20, 80), list(rng.uniform(10, 40, rng.integers(3)))
        lines = int(rng.integers(2, 4)) if units_mw else 3
        parts = [grid.failing("line", grid.line(hub, bus, line_mw)) for _ in range(lines)]
        parts += [grid.failing("gen", grid.gen(bus, mw), (2, 8), (20, 60)) for mw in units_mw]
        sizes_mw = [line_mw] * lines + units_mw
        peak_mw = (sum(sizes_mw) - max(sizes_mw)) * rng.uniform(0.8, 0.99)
        grid.pocket(bus, peak_mw, parts, lambda state, mw=sizes_mw: _up(state, mw), grid.season())
    return grid.finished()


def rare_large_loads(buses, seed):
    """Small loads on lines that fail often, and a few large ones on lines that seldom do, but then for weeks."""
    grid = Pockets(buses, seed)
    while grid.has_room:
        hub, bus, is_large = grid.hub(), grid.bus(), len(grid.loads) % 60 == 3
        rates, repairs_h = ((0.005, 0.05), (300, 1500)) if is_large else ((1, 3), (10, 30))
        lines = 2 + (grid.rng.random() < 0.3)
        parts = [grid.failing("line", grid.line(hub, bus), rates, repairs_h) for _ in range(lines)]
        peak_mw = grid.rng.uniform(300, 900) if is_large else grid.rng.uniform(1, 10)
        grid.pocket(bus, peak_mw, parts, lambda state: np.inf if UP in state else 0)
    return grid.finished()


def stuck_breakers(buses, seed):
    """A busbar on two lines dies if a breaker sticks. Most loads also have a second busbar, on a third line."""
    grid = Pockets(buses, seed)
    while grid.has_room:
        rng, hub, bar, parts = grid.rng, grid.hub(), grid.bus(), []
        for _ in range(2):
            line, rate, repair_h = grid.line(hub, bar), rng.uniform(0.3, 2), rng.uniform(6, 30)
            stuck, switching_h = np.exp(rng.uniform(np.log(0.002), np.log(0.1))), rng.uniform(0.5, 2)
            name = grid.asset("line", line, rate, repair_h, switching_h=switching_h)
            breaker = grid.asset("line", line, 0, 10, "breaker", side="to", stuck_probability=stuck)
            parts.append(behind_a_breaker(name, rate, repair_h, switching_h, breaker, stuck))
        bus, peak_mw = bar, rng.uniform(0.02, 0.1)
        if rng.random() < 0.8:
            bus, peak_mw = grid.bus(), rng.uniform(10, 100)
            grid.line(bar, bus)
            parts.append(grid.failing("line", grid.line(grid.hub(), bus)))

        def supply_mw(state):
            return np.inf if (STUCK not in state[:2] and UP in state[:2]) or state[2:] == (UP,) else 0

        grid.pocket(bus, peak_mw, parts, supply_mw)
    return grid.finished()


def windy_pockets(buses, seed):
    """Wind covers for lines and units, except in a calm. It cannot hold up an island."""
    grid = Pockets(buses, seed)
    rng, weather = grid.rng, []
    for _ in range(8):
        gusts = np.convolve(rng.normal(size=YEAR_H + 47), np.hanning(48), "valid")
        weather.append(np.clip(0.55 + 0.2 * gusts / gusts.std(), 0, 1))
    daily = 0.7 + 0.15 * np.cos(2 * np.pi * HOURS / 24) + 0.15 * np.cos(2 * np.pi * HOURS / YEAR_H)
    while grid.has_room:
        hub, bus, wind = grid.hub(), grid.bus(), weather[rng.integers(len(weather))]
        line_mw, unit_mw, wind_mw = rng.uniform(30, 60), rng.uniform(10, 30), rng.uniform(60, 150)
        farm = grid.sgen(bus, wind_mw)
        grid.series["sgen", farm] = wind
        parts = [grid.failing("line", grid.line(hub, bus, line_mw)) for _ in range(2)]
        parts += [grid.failing("gen", grid.gen(bus, unit_mw), (2, 8), (20, 60))]
        parts += [grid.failing("sgen", farm, (0.5, 3), (10, 50))]

        def supply_mw(state, firm_mw=(line_mw, line_mw, unit_mw), blowing_mw=wind_mw * wind):
            return (_up(state[:3], firm_mw) + (state[3] == UP) * blowing_mw) * (UP in state[:3])

        grid.pocket(bus, (line_mw + unit_mw) * rng.uniform(0.9, 1.4), parts, supply_mw, daily)
    return grid.finished()


def unequal_corridors(buses, seed):
    """Corridors of two lines in series share a load by their impedances, so the weakest binds long before the sum."""
    grid = Pockets(buses, seed)
    while grid.has_room:
        rng, hub, bus, parts = grid.rng, grid.hub(), grid.bus(), []
        count = int(rng.integers(3, 5))
        x_ohm = rng.uniform(3, 20, count)
        rating_mw = 600 / x_ohm * rng.uniform(0.6, 1.4, count)
        for mw, x in zip(rating_mw, x_ohm, strict=True):
            middle = grid.bus()
            parts += [
                grid.failing("line", grid.line(*ends, mw, x / 2)) for ends in ((hub, middle), (middle, bus))
            ]

        def supply_mw(state, x_ohm=x_ohm, rating_mw=rating_mw):
            up = np.all(np.reshape(state, (-1, 2)) == UP, axis=1)
            return np.min((rating_mw * x_ohm)[up]) * np.sum(1 / x_ohm[up]) if up.any() else 0

        firm_mw = min(supply_mw(np.eye(2 * count)[2 * corridor]) for corridor in range(count))
        grid.pocket(bus, firm_mw * rng.uniform(0.7, 0.98), parts, supply_mw)
    return grid.finished()


def generating_areas(buses, seed):
    """Areas that live on their own units and one weak tie. The largest unit has a line of its own, which can fail."""
    grid = Pockets(buses, seed)
    weekly = np.repeat(grid.rng.uniform(0.6, 1, 53), 168)[:YEAR_H] * (
        0.8 + 0.2 * np.cos(2 * np.pi * HOURS / 24)
    )
    while grid.has_room:
        rng, hub, bus, plant = grid.rng, grid.hub(), grid.bus(), grid.bus()
        sizes_mw = np.sort(rng.lognormal(3.5, 0.7, 6))
        for _ in range(4):
            grid.line(bus, grid.bus())
        parts = [grid.failing("gen", grid.gen(bus, mw), (0.5, 8), (20, 80)) for mw in sizes_mw[:4]]
        parts += [grid.failing("line", grid.line(hub, bus, sizes_mw[4]))]
        parts += [grid.failing("gen", grid.gen(plant, sizes_mw[5]), (0.5, 8), (20, 80))]
        parts += [grid.failing("line", grid.line(plant, bus), (0.01, 0.1), (100, 800))]

        def supply_mw(state, mw=sizes_mw):
            return _up(state[:5], mw[:5]) + mw[5] * (state[5:] == (UP, UP))

        grid.pocket(bus, sizes_mw[:5].sum() * rng.uniform(0.6, 0.95), parts, supply_mw, weekly)
    return grid.finished()
