"""Random times in compiled code, from buffers that Python fills and from inverse hazards."""

import math

from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.formulas import value
from smpsim.simulation.systems.compiled.memory import Memory, ask, inlined_step, step


@step
def _allows(kind: int, a: float, b: float) -> bool:
    """Whether a closed form's parameters, in the order of its class, are valid."""
    if kind == r.FIXED:
        return a >= 0
    if kind == r.EXPONENTIAL:
        return a > 0
    if kind == r.UNIFORM:
        return 0 <= a < b
    return b > 0 and (a > 0 or kind == r.GOMPERTZ or kind == r.LOGNORMAL)


@step
def _time_to_use(kind: int, a: float, b: float, reading: float, hazard: float) -> float:
    """H^-1(H(reading) + hazard) - reading, for a closed form with the parameters a and b."""
    if kind == r.EXPONENTIAL:
        return hazard / a
    if kind == r.FIXED:
        return max(a - reading, 0.0)
    if kind == r.WEIBULL:  # H(t) = (t / b)^a
        return float(max(b * ((reading / b) ** a + hazard) ** (1 / a) - reading, 0.0))
    if kind == r.LOGLOGISTIC:  # H(t) = ln(1 + (t / b)^a)
        odds = (reading / b) ** a
        return float(max(b * (odds + (1 + odds) * math.expm1(hazard)) ** (1 / a) - reading, 0.0))
    if kind == r.GOMPERTZ:  # the hazard is b exp(a t)
        level = hazard / (b * math.exp(a * reading))
        return level if a == 0 else math.log1p(max(a * level, -1.0)) / a
    low = max(a, reading)  # uniform from a to b
    return max(low - (b - low) * math.expm1(-hazard) - reading, 0.0)


@step
def _step_integral(m: Memory, first: int, last: int, time: float) -> float:
    """The integral up to `time` of the step function whose pieces start at `m.knots[first:last]`."""
    piece = first
    while piece + 1 < last and m.knots[piece + 1].time <= time:
        piece += 1
    return float(m.knots[piece].area + m.knots[piece].value * (time - m.knots[piece].time))


@step
def step_inverse(m: Memory, first: int, last: int, area: float) -> float:
    """The time at which that integral reaches `area`."""
    piece = first
    while piece + 1 < last and m.knots[piece + 1].area <= area:
        piece += 1
    if m.knots[piece].value == 0:
        return math.inf
    return float(m.knots[piece].time + (area - m.knots[piece].area) / m.knots[piece].value)


@inlined_step
def next_draw(m: Memory, place: int) -> float:
    sampler = m.samplers[place]
    if sampler.position == sampler.filled:
        ask(m, r.REFILL, place, 0)
    sampler.position += 1
    return m.buffers[place * r.BUFFER + sampler.position - 1]


@step
def draw_time(m: Memory, place: int, reading: float, ratio: float, who: int) -> float:
    """How long a clock that shows `reading` must run, when its hazard is multiplied by `ratio`."""
    sampler, time = m.samplers[place], math.nan
    kind = sampler.kind
    draw = 0.0 if kind == r.FIXED or kind == r.IN_PYTHON else next_draw(m, place)
    if kind == r.BUFFERED:
        time = draw
    elif ratio == 0:
        time = math.inf
    elif kind == r.PIECEWISE:
        area = _step_integral(m, sampler.first_knot, sampler.last_knot, reading) + draw / ratio
        time = max(step_inverse(m, sampler.first_knot, sampler.last_knot, area) - reading, 0.0)
    elif kind != r.IN_PYTHON:
        a, b = value(m, sampler.a, who), value(m, sampler.b, who)
        if _allows(kind, a, b):
            time = (
                math.exp(a + b * draw)
                if kind == r.LOGNORMAL
                else _time_to_use(kind, a, b, reading, draw / ratio)
            )
    if time != time:  # Python draws it, or says what is wrong
        m.scratch[0], m.scratch[1] = reading, ratio
        time = ask(m, r.DRAW, place, who)
    return time


@step
def choose_exit(m: Memory, state: int, who: int) -> int:
    """Draw the transition out of a state with `prob`."""
    first, last, total = m.states[state].first_exit, m.states[state].last_exit, 0.0
    for place in range(first, last):
        total += value(m, m.transitions[place].prob, who)
        m.scratch[place - first] = total
    if abs(total - 1) > 1e-8:
        m.scratch[0] = total
        ask(m, r.BAD_PROBABILITIES, state, who)
    threshold, chosen = next_draw(m, 0) * total, first
    while chosen + 1 < last and m.scratch[chosen - first] <= threshold:
        chosen += 1
    return chosen
