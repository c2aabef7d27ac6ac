"""Independent runs of a system, for a Monte Carlo answer. Summaries are added up in the event loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from smpsim.distributions.discrete import Fixed
from smpsim.errors import NotComputable
from smpsim.model.channels import Channels
from smpsim.model.system import System
from smpsim.model.system_binding import Cycle, bind_system
from smpsim.numerics.arrays import Floats
from smpsim.quantities.of_systems import ChannelPayoff, ChannelWeights
from smpsim.quantities.payoff import Payoff
from smpsim.simulation.sampling import Passages, Question, Totals, has_chance, medians
from smpsim.simulation.systems.runs import chunk_size, make_engine, outcomes
from smpsim.simulation.systems.watch import Outcome, Watch


class SystemSampler:
    """There is a draw for each of `versions`."""

    def __init__(
        self,
        versions: Sequence[System],
        question: Question,
        seed: list[int],
        on_block: Callable[[int], None],
        engine: str,
        threads: int,
    ) -> None:
        self.versions, self.question, self.seed, self.on_block = versions, question, seed, on_block
        self.engine, self.threads, self.draws = engine, threads, len(versions)
        self.system = system = bind_system(versions[0])
        self.weights = ChannelWeights(Channels(system))
        is_compiled, individuals = engine == "compiled", sum(part.count for part in system.parts)
        self.event_budget = 2e8 if is_compiled else 1e6
        self.first_runs = max(min(10_000, 1_000_000 // (individuals + 1)), 64) if is_compiled else 500
        self.first_long_runs = 64 if is_compiled else 32
        self.long_run_events = max(8_000 if is_compiled else 1_000, 100 * individuals)
        self.most_long_run_events = max(1_000_000 if is_compiled else 16_000, 4 * self.long_run_events)
        self.is_random = has_chance([], system.first_values, np.ones(1)) or any(
            has_chance(part.transitions, part.first_values, part.start)
            or not isinstance(part.arrivals, Fixed | None)
            for part in system.parts
        )

    def typical_sojourns(self) -> list[float]:
        found = medians([transition for part in self.system.parts for transition in part.transitions])
        patterns = [resource.size for resource in self.system.resources] + [
            part.arrivals for part in self.system.parts
        ]
        return found + [float(p.edges[-1]) for p in patterns if isinstance(p, Cycle) and len(p.edges) > 2]

    def constant(self, payoff: Payoff) -> Payoff:
        constant, rest = self.weights.resolved(payoff)
        return constant if rest is None else payoff

    def populations(self) -> dict[str, Payoff]:
        places = self.weights.place
        present = {
            part.name: [places[name] for name, exits in zip(part.counts, part.exits, strict=True) if exits]
            for part in self.system.parts
            if part.arrivals is not None
        }
        return {
            name: Payoff(len(places), rate=np.isin(np.arange(len(places)), own))
            for name, own in present.items()
        }

    def _outcomes(self, watch: Watch, horizon: float, draw: int, first: int, count: int) -> Iterator[Outcome]:
        """The first run shows how many make a chunk.

        Only the order of its length counts, to keep arms in step.
        """
        engine, seed, horizons = (
            make_engine(self.engine, watch),
            [*self.seed, draw],
            np.broadcast_to(horizon, count),
        )
        most = self.event_budget if horizon == np.inf else 100 * self.event_budget

        def checked(outcome: Outcome) -> Outcome:
            if not outcome.is_complete:
                raise NotComputable(
                    f"a run had not ended after {most:.0e} events, by time {outcome.halted.min():.3g}: ask "
                    f"about "
                    "an earlier time, or for a long-run quantity such as recurrence"
                )
            self.on_block(outcome.events)
            return outcome

        [pilot] = outcomes(engine, horizons[:1], seed, first=first, most_events=most)
        yield checked(pilot)
        # A run to the target may be far longer than the first one was.
        chunk = min(chunk_size(watch, pilot.events), 256 if horizon == np.inf else 2**20)
        rest = outcomes(
            engine, horizons[1:], seed, first=first + 1, chunk=chunk, threads=self.threads, most_events=most
        )
        yield from map(checked, rest)

    def _watches(
        self, system: System, payoffs: Sequence[Payoff], times: Floats
    ) -> Iterator[tuple[list[int], Watch]]:
        weights = ChannelWeights(Channels(bind_system(system)))
        if isinstance(payoffs[0], ChannelPayoff):
            rows = [
                payoff.weights if isinstance(payoff, ChannelPayoff) else weights.weights(payoff)
                for payoff in payoffs
            ]
            yield (
                list(range(len(payoffs))),
                Watch(weights.channels, times, np.array(rows), down=payoffs[0].down),
            )
            return
        for places, table, first, reward in weights.groups(payoffs):
            yield places, Watch(weights.channels, times, table, first.discount, weights.halts(first), reward)

    def _from_landmark(self, watch: Watch) -> Watch:
        """The watch with the landmark's time first, and summaries for the state and for what was
        earned before.
        """
        question, gauges = self.question, len(watch.channels.gauges)
        if question.landmark is None or (watch.halts is not None and watch.halts.any()):
            raise NotComputable("for a system, since needs a landmark, and cannot be combined with incidence")
        assert watch.weights is not None
        cumulative = watch.weights * (np.arange(len(watch.channels)) >= gauges)
        weights = np.vstack([watch.weights, cumulative, self._in_landmark(watch.channels)])
        return replace(watch, times=np.append(question.since or 0, watch.times), weights=weights)

    def _in_landmark(self, channels: Channels) -> Floats:
        return np.eye(1, len(channels), channels.value(self.weights.gauges[self.question.landmark or 0]))

    def totals(self, payoffs: Sequence[Payoff], times: Floats, first: int, count: int, groups: int) -> Totals:
        totals, runs = (
            np.zeros((self.draws, groups, len(payoffs), len(times))),
            np.zeros((self.draws, groups)),
        )
        events, since = 0, self.question.since
        for draw, system in enumerate(self.versions):
            for places, watch in self._watches(system, payoffs, times):
                own, counted, run = np.zeros((groups, len(times), len(places))), np.zeros(groups), first
                for outcome in self._outcomes(
                    watch if since is None else self._from_landmark(watch), times[-1], draw, first, count
                ):
                    values, meets = outcome.summaries, np.ones(len(outcome.halted))
                    if since is not None:
                        meets, before = (values[:, 0, -1] > 0).astype(float), values[:, :1, len(places) : -1]
                        values = (
                            (values[:, 1:, : len(places)] - before)
                            * np.exp(watch.discount * since)
                            * meets[:, None, None]
                        )
                    group = np.arange(run, run + len(meets)) % groups
                    np.add.at(own, group, values)
                    counted += np.bincount(group, meets, groups)
                    run, events = run + len(meets), events + outcome.events + len(meets)
                totals[draw][:, places], runs[draw] = own.transpose(0, 2, 1), counted
        return Totals(totals, runs, events)

    def passages(self, horizon: float, first: int, count: int) -> Passages:
        question, times, events = self.question, [], 0
        for draw, system in enumerate(self.versions):
            channels = Channels(bind_system(system))
            watch = Watch(channels, halts=self.weights.arrivals(question.target))
            if question.landmark is not None:
                watch = replace(watch, times=np.array([question.since]), weights=self._in_landmark(channels))
            for outcome in self._outcomes(watch, horizon, draw, first, count):
                meets = outcome.halted > (-1 if question.since is None else question.since)
                if question.landmark is not None:
                    meets &= outcome.summaries[:, 0, 0] > 0
                times.append(np.where(meets, outcome.halted, np.nan))
                events += outcome.events + len(meets)
        return Passages(np.concatenate(times).reshape(self.draws, count), events)
