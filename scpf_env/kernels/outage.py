"""The chance that a typical user's slowdown exceeds a limit, under static admission.

The user's slice has the share s, with n other users in its sector and m in the other sectors. Its slowdown is

    (1 + n) + (1 + n + m) · r / s,

where r is the rivals' claim on the sector: their weight under SCPF, the shares of those with a user there under GPS,
and all their shares under static slicing. Only SCPF counts m; under the other rules it is 0.

The numbers n, m and r are independent, so the chance is a sum over their distributions, and nothing is sampled.
`tabulate_claims` finds the distribution of r, and `sum_chances` then sums over n and m.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scpf_env.kernels.game import GPS, SCPF, SS
from scpf_env.kernels.jit import inline, kernel
from scpf_env.support.arrays import Array

# The range of r is cut into bins, and values that share a bin are merged at their mean. A small game has few likely
# values, which stay apart, so its result is all but exact.
BINS = 1024
TIE = 0.01  # of a bin: a value this close to a limit is on it, since merging may have moved it
MAX_TERMS = 128  # a sum over more numbers of users than this takes every second one, or every fourth, and so on
NEGLIGIBLE = 1e-13  # a probability that is dropped

# The columns of a table of a number's distribution. The derivatives are by its mean.
NUMBER, PROBABILITY, FIRST_DERIVATIVE, SECOND_DERIVATIVE = range(4)


class Slices(NamedTuple):
    """Who is in the network."""

    rule: int
    shares: Array  # (V,)
    population: Array  # (V,), 0 for Poisson arrivals
    loads: Array  # (V, B)
    carried: Array  # (V,), the sums of the loads


class Claims(NamedTuple):
    """The distribution of r in each sector. A place is (r − lowest) / width."""

    lowest: Array  # (B,)
    width: Array  # (B,), of a bin
    places: Array  # (B, BINS), the mean place of each bin's values
    tails: Array  # (B, BINS + 1), the probability of this bin and all higher ones


class ClaimScratch(NamedTuple):
    here: Array  # (terms, 4): the distribution of a slice's users in one sector
    elsewhere: Array  # (MAX_TERMS + 1, 4): that of its users in the other sectors
    bins: Array  # (BINS, 2): probability, and probability × place
    rival: Array  # (BINS, 2): the probabilities and places of one rival's claim
    total: Array  # (BINS, 2): those of the sum of the rivals so far


class Chances(NamedTuple):
    """The chance for each limit and sector, (L, B), with its derivatives by the means of n and m."""

    value: Array
    by_n: Array
    by_m: Array
    by_n_n: Array
    by_n_m: Array
    by_m_m: Array


def new_scratch(highest_load: float) -> ClaimScratch:
    """Return scratch space for sectors with up to this mean number of one slice's users."""
    terms = max(int(12 * math.sqrt(highest_load)) + 20, MAX_TERMS + 1)
    return ClaimScratch(np.empty((terms, 4)), np.empty((MAX_TERMS + 1, 4)), *np.zeros((3, BINS, 2)))


@inline
def _likely_range(mean: float, size: float) -> tuple[int, int]:
    """The least and greatest likely value of a number that is Poisson, or binomial out of `size` if that is not 0."""
    variance = mean
    most = math.inf
    if size > 0:
        variance = mean * max(1 - mean / size, 0.0)
        most = size
    reach = 6 * math.sqrt(variance) + 7
    return int(max(mean - reach, 0.0)), int(min(mean + reach, most))


@inline
def _distribution(mean: float, size: float, max_terms: int, table: Array) -> int:
    """Fill `table` with the distribution of such a number, and return the rows used. Derivatives are for Poisson."""
    mean = max(mean, 1e-14)
    least, greatest = _likely_range(mean, size)
    stride = 1
    while greatest - least >= stride * max_terms:
        stride *= 2

    terms = 0
    total = 0.0
    for k in range(least - least % stride, greatest + 1, stride):
        if size > 0:
            p = min(mean / size, 1 - 1e-14)
            log_weight = k * math.log(p) + (size - k) * math.log1p(-p)
            log_weight += math.lgamma(size + 1) - math.lgamma(size - k + 1)
        else:
            log_weight = k * math.log(mean) - mean
        table[terms, NUMBER] = k
        table[terms, PROBABILITY] = math.exp(log_weight - math.lgamma(k + 1.0))
        total += table[terms, PROBABILITY]
        terms += 1

    # The derivative of a Poisson probability P(k) by the mean is P(k − 1) − P(k).
    for row in range(terms):
        number = table[row, NUMBER]
        probability = table[row, PROBABILITY] / total
        one_less = probability * number / mean
        two_less = one_less * (number - 1) / mean
        table[row, PROBABILITY] = probability
        table[row, FIRST_DERIVATIVE] = one_less - probability
        table[row, SECOND_DERIVATIVE] = two_less - 2 * one_less + probability
    return terms


@inline
def _users_elsewhere(rule: int, mean: float, size: float, table: Array) -> int:
    """The distribution of m. It is just 0 if the rule does not count it, or if it follows from a fixed population."""
    if rule == SCPF and size == 0:
        return _distribution(mean, 0.0, MAX_TERMS, table)
    table[0, :] = 0.0
    table[0, PROBABILITY] = 1.0
    return 1


@inline
def _claim_range(slices: Slices, u: int, b: int) -> tuple[float, float]:
    """Bounds on the likely claims of slice `u` on sector `b`."""
    share = slices.shares[u]
    if slices.rule == SS:
        return share, share
    if slices.rule == GPS:
        return 0.0, share
    size = slices.population[u]
    least, greatest = _likely_range(slices.loads[u, b], size)
    if size > 0:
        return share * least / size, share * greatest / size
    least_elsewhere, greatest_elsewhere = _likely_range(max(slices.carried[u] - slices.loads[u, b], 0.0), 0.0)
    return share * least / (least + greatest_elsewhere), share * greatest / (greatest + least_elsewhere)


@inline
def _add(bins: Array, probability: float, place: float) -> None:
    index = min(max(int(place), 0), BINS - 1)
    bins[index, 0] += probability
    bins[index, 1] += probability * place


@inline
def _collect(bins: Array, values: Array) -> int:
    """Empty the bins into a list of probabilities and places, and return its length."""
    count = 0
    for index in range(BINS):
        if bins[index, 0] > 0:
            values[count, 0] = bins[index, 0]
            values[count, 1] = bins[index, 1] / bins[index, 0]
            bins[index, 0] = 0.0
            bins[index, 1] = 0.0
            count += 1
    return count


@inline
def _bin_claim(slices: Slices, u: int, b: int, width: float, scratch: ClaimScratch) -> None:
    """Put the distribution of slice `u`'s claim on sector `b` into the bins, counting from its lower bound."""
    share = slices.shares[u]
    size = slices.population[u]
    load = slices.loads[u, b]
    if slices.rule == SS:
        _add(scratch.bins, 1.0, 0.0)
    elif slices.rule == GPS:
        idle = math.exp(-load)
        if size > 0:
            idle = max(1 - load / size, 0.0) ** size
        _add(scratch.bins, idle, 0.0)
        _add(scratch.bins, 1 - idle, share / width)
    elif slices.rule == SCPF:
        here = scratch.here
        elsewhere = scratch.elsewhere
        lowest = _claim_range(slices, u, b)[0]
        terms_elsewhere = _users_elsewhere(SCPF, slices.carried[u] - load, size, elsewhere)
        for i in range(_distribution(load, size, MAX_TERMS, here)):
            for j in range(terms_elsewhere):
                probability = here[i, PROBABILITY] * elsewhere[j, PROBABILITY]
                if probability > NEGLIGIBLE:
                    everywhere = max(here[i, NUMBER] + elsewhere[j, NUMBER], size, 1.0)
                    _add(scratch.bins, probability, (share * here[i, NUMBER] / everywhere - lowest) / width)
    else:
        raise RuntimeError("this sharing rule has no branch in the kernel of the outage")


@kernel
def tabulate_claims(slices: Slices, v: int, scratch: ClaimScratch, claims: Claims) -> None:
    """Fill `claims` with the distribution of the claim that the rivals of slice `v` have on each sector."""
    rival = scratch.rival
    total = scratch.total
    for b in range(len(claims.lowest)):
        lowest = highest = 0.0
        for u in range(len(slices.shares)):
            if u != v:
                least, greatest = _claim_range(slices, u, b)
                lowest += least
                highest += greatest
        width = max(highest - lowest, 1e-9) / (BINS - 1)
        claims.lowest[b] = lowest
        claims.width[b] = width

        # Add one rival after another to a sum that starts at 0.
        _add(scratch.bins, 1.0, 0.0)
        count = _collect(scratch.bins, total)
        for u in range(len(slices.shares)):
            if u != v:
                _bin_claim(slices, u, b, width, scratch)
                for i in range(_collect(scratch.bins, rival)):
                    for j in range(count):
                        probability = rival[i, 0] * total[j, 0]
                        if probability > NEGLIGIBLE:
                            _add(scratch.bins, probability, rival[i, 1] + total[j, 1])
                count = _collect(scratch.bins, total)

        places = claims.places[b]
        tails = claims.tails[b]
        places[:] = 0.0
        tails[:] = 0.0
        for j in range(count):
            index = min(max(int(total[j, 1]), 0), BINS - 1)
            places[index] = total[j, 1]
            tails[index] += total[j, 0]
        for index in range(BINS - 1, -1, -1):
            tails[index] += tails[index + 1]


@inline
def _chance_above(places: Array, tails: Array, place: float) -> float:
    """The chance that r lies above a place."""
    if place < 0:
        return tails[0]
    if place >= BINS:
        return 0.0
    index = np.uint64(place)
    return tails[index + np.uint64(place >= places[index])]


@kernel
def sum_chances(slices: Slices, v: int, claims: Claims, limits: Array, scratch: ClaimScratch, chances: Chances) -> None:
    """Add to `chances` the chance that a user of slice `v` has a slowdown above each of the `limits`, (L, B)."""
    here = scratch.here
    elsewhere = scratch.elsewhere
    size = slices.population[v]
    least_everywhere = 1.0
    if slices.rule == SCPF:
        least_everywhere = max(size, 1.0)

    for b in range(limits.shape[1]):
        load = slices.loads[v, b]
        terms_elsewhere = _users_elsewhere(slices.rule, slices.carried[v] - load, size, elsewhere)
        if size > 0:  # the user is one of the population
            terms = _distribution(load * (size - 1) / size, size - 1, len(here), here)
        else:
            terms = _distribution(load, 0.0, len(here), here)
        places = claims.places[b]
        tails = claims.tails[b]
        offset = TIE - claims.lowest[b] / claims.width[b]

        for level in range(len(limits)):
            for i in range(terms):
                # The slowdown is too great if r exceeds `room` over the slice's users everywhere.
                with_user = 1 + here[i, NUMBER]
                room = (limits[level, b] - with_user) * slices.shares[v] / claims.width[b]
                chance = by_m = by_m_m = 0.0
                if room < 0:
                    chance = 1.0
                else:
                    for j in range(terms_elsewhere - 1, -1, -1):
                        everywhere = max(with_user + elsewhere[j, NUMBER], least_everywhere)
                        above = _chance_above(places, tails, room / everywhere + offset)
                        if above == 0:  # and so it is with fewer users
                            break
                        chance += above * elsewhere[j, PROBABILITY]
                        by_m += above * elsewhere[j, FIRST_DERIVATIVE]
                        by_m_m += above * elsewhere[j, SECOND_DERIVATIVE]

                chances.value[level, b] += here[i, PROBABILITY] * chance
                chances.by_n[level, b] += here[i, FIRST_DERIVATIVE] * chance
                chances.by_m[level, b] += here[i, PROBABILITY] * by_m
                chances.by_n_n[level, b] += here[i, SECOND_DERIVATIVE] * chance
                chances.by_n_m[level, b] += here[i, FIRST_DERIVATIVE] * by_m
                chances.by_m_m[level, b] += here[i, PROBABILITY] * by_m_m
