"""The best subset of users, by branch and bound in compiled code.

Subsets grow one user at a time, and their zero-forcing precoder with them. A new user only lengthens the beams of
the others, so what a partial subset could get from the stations' pooled power bounds every subset that holds it.
Rates are in nats here.
"""

import math

import numpy as np

from ranloop.base.arrays import ComplexArray, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.base.errors import RunError
from ranloop.orchestrator.solvers.joint.problem import AUDIBLE, NOBODY, SEPARABLE, JointAnswer, JointProblem, best_size

_TOLERANCE = 1e-10  # of the duality gap, as a share of the objective
_ACCEPTABLE = 1e-7  # where rounding stops the steps short of that
_MOST_STEPS = 100
_NODES_PER_S = 2e6  # a time limit is kept as a count of subsets, so that one problem always has one outcome


def exact(problem: JointProblem, time_limit_s: float = math.inf) -> JointAnswer:
    """The optimum over all subsets and powers."""
    return _solve(problem, False, time_limit_s)


def naive(problem: JointProblem, time_limit_s: float = math.inf) -> JointAnswer:
    """The best subset when all of its users get the same p_s."""
    return _solve(problem, True, time_limit_s)


def _solve(problem: JointProblem, equal: bool, time_limit_s: float) -> JointAnswer:
    gains, heaviest = problem.gains, float(problem.weights.max())
    weights, bits = problem.weights / heaviest, heaviest / math.log(2)
    most_nodes = time_limit_s * _NODES_PER_S

    def best_of(size: int, floor: float) -> JointAnswer:
        users, snr = np.empty(size, np.int64), np.empty(size)
        nats, solves, nodes = _search(gains, weights, equal, floor / bits, SEPARABLE, AUDIBLE, most_nodes, users, snr)
        if nodes > most_nodes:
            raise RunError(
                f"{size} of {len(gains)} users have too many close subsets to search in {time_limit_s:g} s; "
                "raise --time-limit, or use --method qubo"
            )
        if math.isnan(nats):
            raise RunError("the powers of a subset did not converge; check the channel's units")
        if users[0] < 0:
            return JointAnswer(NOBODY.users, NOBODY.snr, 0.0, solves)
        order = users.argsort()
        return JointAnswer(users[order], snr[order], nats * bits, solves)

    return best_size(problem, best_of)


@inlined
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _profit(weight: float, cost: float, most_snr: float) -> float:
    """The most that a user's rate can exceed its bill, at `cost` for each unit of SNR."""
    snr = min(max(weight / cost - 1, 0.0), most_snr)
    return weight * math.log1p(snr) - cost * snr


@kernel
def _water_price(weights: FloatArray, strength: FloatArray, pooled_power: float) -> float:
    """The price at which these users, if they were orthogonal, would buy just the pooled power."""
    price, weight_sum, floor_sum = 0.0, 0.0, pooled_power
    for user in np.argsort(-weights * strength):
        if weights[user] * strength[user] > price:
            weight_sum += weights[user]
            floor_sum += 1 / strength[user]
            price = weight_sum / floor_sum
    return price


@kernel
def _add_user(gains: ComplexArray, user: int, beams: ComplexArray, depth: int) -> bool:
    """Fills beams[depth], the pseudo-inverse's columns for users 0 to `depth`, from those before (Greville)."""
    stations = gains.shape[1]
    for station in range(stations):
        beams[depth, depth, station] = gains[user, station].conjugate()
    # beams[k, k] is orthogonal to those before it. The second pass removes what rounding left of them.
    for _ in range(2):
        for earlier in range(depth):
            overlap, length = 0j, 0.0
            for station in range(stations):
                overlap += beams[earlier, earlier, station].conjugate() * beams[depth, depth, station]
                length += _power(beams[earlier, earlier, station])
            for station in range(stations):
                beams[depth, depth, station] -= overlap * (1 / length) * beams[earlier, earlier, station]
    outside = 0.0
    for station in range(stations):
        outside += _power(beams[depth, depth, station])
    if outside <= 0:
        return False
    for station in range(stations):
        beams[depth, depth, station] *= 1 / outside
    for earlier in range(depth):
        leak = 0j
        for station in range(stations):
            leak += gains[user, station] * beams[depth - 1, earlier, station]
        for station in range(stations):
            beams[depth, earlier, station] = beams[depth - 1, earlier, station] - leak * beams[depth, depth, station]
    return True


@kernel
def _search(
    gains: ComplexArray, weights: FloatArray, equal: bool, floor: float, separable: float, audible: float,
    most_nodes: float, best_users: IntArray, best_snr: FloatArray,
) -> tuple[float, int, int]:  # fmt: skip
    """The best objective above `floor`, and counts of power solves and subsets. Without one, `best_users` is -1."""
    size, stations = len(best_users), gains.shape[1]
    best_users[:] = -1
    strength = (gains.real**2 + gains.imag**2).sum(axis=1)
    alone = np.abs(gains).sum(axis=1) ** 2  # every station in phase, at full power
    heard = np.flatnonzero(strength > audible)
    if len(heard) < size:
        return floor, 0, 0
    likely = heard[np.argsort(-weights[heard] * np.log1p(alone[heard]))[:size]]
    price = _water_price(weights[likely], strength[likely], stations)
    profits = np.array([_profit(weights[user], price / strength[user], alone[user]) for user in heard])
    ranks = np.argsort(-profits, kind="mergesort")
    order, profits = heard[ranks], profits[ranks]

    beams = np.empty((size, size, stations), np.complex128)
    loads = np.empty((stations, size))  # a station's power for each unit of a user's SNR
    position, users = np.empty(size, np.int64), np.empty(size, np.int64)
    held = np.full(size + 1, price * stations)  # the bound, without the users that are still to come
    chosen_weights, snr = np.empty(size), np.empty(size)
    best, solves, nodes, depth = floor, 0, 0, 0
    position[0] = -1
    while depth >= 0 and nodes <= most_nodes:
        position[depth] += 1
        at, end = position[depth], position[depth] + size - depth
        to_come = 0.0
        for later in range(at + 1, min(end, len(order))):
            to_come += profits[later]
        if end > len(order) or held[depth] + profits[at] + to_come <= best:
            depth -= 1
            continue
        nodes += 1
        users[depth] = order[at]
        chosen_weights[depth] = weights[order[at]]
        if not _add_user(gains, users[depth], beams, depth):
            continue
        bound, apart = price * stations, True
        for stream in range(depth + 1):
            length = 0.0
            for station in range(stations):
                loads[station, stream] = _power(beams[depth, stream, station])
                length += loads[station, stream]
            apart &= length * strength[users[stream]] * separable < 1
            bound += _profit(chosen_weights[stream], price * length, alone[users[stream]])
        if not apart or bound + to_come <= best:
            continue
        if depth + 1 < size:
            depth += 1
            held[depth], position[depth] = bound, at
            continue
        if equal:
            value = _equal_powers(loads, chosen_weights, snr)
        elif _each_alone(loads, chosen_weights) > best:
            value = _best_powers(loads, chosen_weights, best, snr)
        else:
            continue
        solves += 1
        if math.isnan(value):
            return value, solves, nodes
        if value > best:
            best = value
            for stream in range(size):
                best_users[stream], best_snr[stream] = users[stream], snr[stream]
    return best, solves, nodes


@inlined
def _peak(loads: FloatArray, stream: int) -> float:
    peak = 0.0
    for station in range(len(loads)):
        peak = max(peak, loads[station, stream])
    return peak


@inlined
def _each_alone(loads: FloatArray, weights: FloatArray) -> float:
    """A bound: every beam has the stations to itself."""
    total = 0.0
    for stream in range(len(weights)):
        total += weights[stream] * math.log1p(1 / _peak(loads, stream))
    return total


@kernel
def _fill(loads: FloatArray, weights: FloatArray, snr: FloatArray) -> float:
    """Scales `snr` until the busiest station is at its cap, and returns the objective."""
    busiest, total = 0.0, 0.0
    for station in range(len(loads)):
        power = 0.0
        for stream in range(len(snr)):
            power += loads[station, stream] * snr[stream]
        busiest = max(busiest, power)
    for stream in range(len(snr)):
        snr[stream] /= busiest
        total += weights[stream] * math.log1p(snr[stream])
    return total


@inlined
def _equal_powers(loads: FloatArray, weights: FloatArray, snr: FloatArray) -> float:
    snr[:] = 1
    return _fill(loads, weights, snr)


@kernel
def _best_powers(loads: FloatArray, weights: FloatArray, floor: float, snr: FloatArray) -> float:
    """Maximises Σ weight·ln(1 + snr) under loads @ snr ≤ 1, by a primal-dual interior-point method.

    It ends when the dual bound proves the answer, or shows that `floor` is out of reach. NaN if it can do neither.
    """
    stations, size = loads.shape
    # Each variable is a share of the most that its beam could have, which makes the steps independent of scale.
    most = np.array([1 / _peak(loads, stream) for stream in range(size)])
    usage = loads * most
    share = np.full(size, 0.5 / size)
    marginal = weights / (share + 1 / most)
    slack = 1 - (usage * share).sum(axis=1)
    price, rebate = np.full(stations, marginal.max()), np.full(size, marginal.max())
    system, step = np.empty((size, size)), np.empty(size)
    positives = (share, slack, marginal, price, rebate)
    moves = (step, np.empty(stations), np.empty(size), np.empty(stations), np.empty(size))
    value, bound, length = 0.0, math.inf, 0.0
    for _ in range(_MOST_STEPS):
        dual, products = price.sum(), 0.0
        for stream in range(size):
            cost = 0.0
            for station in range(stations):
                cost += price[station] * loads[station, stream]
            dual += _profit(weights[stream], cost, most[stream])
            snr[stream] = share[stream] * most[stream]
            products += share[stream] * rebate[stream]
        for station in range(stations):
            products += slack[station] * price[station]
        value, bound = _fill(loads, weights, snr), min(bound, dual)
        if bound <= floor or bound - value <= _TOLERANCE * value:
            return value

        target = max((0.02 if length > 0.9 else 0.3) * products, 0.1 * _TOLERANCE * value) / (size + stations)
        for row in range(size):
            level = share[row] + 1 / most[row]
            step[row] = weights[row] / level + target / share[row]
            system[row] = 0
            system[row, row] = marginal[row] / level + rebate[row] / share[row]
            for station in range(stations):
                step[row] -= usage[station, row] * target / slack[station]
                stiffness = usage[station, row] * price[station] / slack[station]
                for column in range(size):
                    system[row, column] += stiffness * usage[station, column]
        if not _eliminate(system, step):
            break
        for station in range(stations):
            freed = 0.0
            for stream in range(size):
                freed -= usage[station, stream] * step[stream]
            moves[1][station] = freed
            moves[3][station] = (target - price[station] * freed) / slack[station] - price[station]
        for stream in range(size):
            level = share[stream] + 1 / most[stream]
            moves[2][stream] = (weights[stream] - marginal[stream] * step[stream]) / level - marginal[stream]
            moves[4][stream] = (target - rebate[stream] * step[stream]) / share[stream] - rebate[stream]
        length = 1.0
        for part in range(len(moves)):
            for index, move in enumerate(moves[part]):
                if move < 0:
                    length = min(length, -0.99 * positives[part][index] / move)
        for part in range(len(moves)):
            for index, move in enumerate(moves[part]):
                positives[part][index] += length * move
    return value if bound - value <= _ACCEPTABLE * value else math.nan


@kernel
def _eliminate(system: FloatArray, right: FloatArray) -> bool:
    """Solves a positive definite system in place. LAPACK would spend longer on the call than on the work."""
    size = len(right)
    for pivot in range(size):
        if not system[pivot, pivot] > 0:
            return False
        for row in range(pivot + 1, size):
            factor = system[row, pivot] / system[pivot, pivot]
            right[row] -= factor * right[pivot]
            for column in range(pivot, size):
                system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            right[row] -= system[row, column] * right[column]
        right[row] /= system[row, row]
    return True
