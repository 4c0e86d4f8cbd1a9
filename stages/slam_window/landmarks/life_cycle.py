"""The life of a tag: heard, initialised, checked against its new bearings, and placed again."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from ....common.geometry import Array
from ....common.messages import MAX_TAGS
from ..backend.graph import Graph
from ..factors.observation import PLACE_SIGMA, Guess
from . import doubt
from .initialisation import APART, FINAL, LIVE, Rules, initialise

TURN_LEVER = 0.05  # m of travel that a turn of one radian is worth
LEAST_NOVELTY = 0.004  # m; a bearing from nearer to the last one is a repeat
RETRY = 1.0  # s between attempts on one tag
RECENT = 30  # observations by which a place is judged
DOUBT = 0.2  # their mean agreement below which another place is looked for
MOVE_MARGIN = 25.0  # nats by which a new place must beat the old
RESTLESS = 120.0  # s; a tag that needs a third place so soon after its second has none
FORGET = 120.0  # s of silence after which a MAC that was not listed and has no place is forgotten
ADRIFT = 2.0  # m at least
FEW = 0.05  # of the tags, whose new places cannot bend the path enough to unsettle the rest
UNFIXED = "no fixed place"
MAC = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}")


@dataclass(slots=True)
class Tag:
    name: str
    landmark: int = -1
    status: str = "not heard"  # why it has no landmark
    heard: int = 0
    fresh: int = 0  # observations since it was last looked at
    examined: float = -math.inf
    viewpoint: Array | None = None  # of its last observation, by dead reckoning
    moved: float | None = None  # when it left an earlier place
    first: float = -math.inf  # observations before this are those of a forgotten tag with its number
    last: float = math.inf  # when it was last heard, if it can be forgotten
    rivalled: bool = False  # whether another place fits about as well as its landmark
    voted: int = 0  # observations when rivals were last looked for
    misfit: float | None = None
    scatter: Array = field(default_factory=lambda: np.zeros((2, 2)))

    def __copy__(self) -> "Tag":
        """Five times as quick as the default, and a live pose waits while all tags are copied."""
        return Tag(*_FIELDS(self))


_FIELDS = attrgetter(*Tag.__dataclass_fields__)


class Tags:
    def __init__(self, graph: Graph, names: list[str]) -> None:
        self.graph = graph
        self.all = [Tag(name) for name in names]
        self.numbers = {name: number for number, name in enumerate(names)}
        self.turned_away, self._listed = False, len(names)
        self.astray = False
        # While the drive is cut in two: when, and how many landmarks belong to the first part.
        self.cut_at, self.before_cut = -math.inf, 0

    def cut(self, t: float) -> None:
        """The robot is somewhere else from t on. Tags placed since an earlier cut are given up."""
        if self.cut_at == -math.inf:
            self.before_cut = len(self.graph.columns)
        for number, tag in enumerate(self.all):
            if tag.landmark >= self.before_cut:
                tag.landmark = -1
                self.graph.assign(number, -1, -math.inf)
        self.cut_at = t

    def join(self) -> int:
        """Undo the cut. Returns the first landmark of the second part."""
        if self.cut_at == -math.inf:
            return len(self.graph.columns)
        for number, tag in enumerate(self.all):
            if tag.landmark >= 0:
                self.graph.assign(
                    number, tag.landmark, self.cut_at if self.landmark(number) < 0 else tag.first
                )
        first, self.cut_at, self.before_cut = self.before_cut, -math.inf, 0
        return first

    def landmark(self, number: int) -> int:
        """That a new observation of a tag belongs to, or -1."""
        return landmark if (landmark := self.all[number].landmark) >= self.before_cut else -1

    def number(self, name: str, t: float | None = None) -> int | None:
        """Of a tag heard at t. None for a new name once there are too many."""
        passing = t is not None and MAC.fullmatch(name)
        if name not in self.numbers and t is not None and passing:  # phones keep changing their addresses
            for number, tag in enumerate(self.all):
                if tag.last < t - FORGET and tag.landmark < 0:
                    self.numbers[name], self.all[number] = self.numbers.pop(tag.name), Tag(name, first=t)
                    break
        if name not in self.numbers and len(self.all) < MAX_TAGS:
            self.numbers[name] = len(self.all)
            self.all.append(Tag(name))
        self.turned_away |= name not in self.numbers
        if t is not None and passing and self.numbers.get(name, -1) >= self._listed:
            self.all[self.numbers[name]].last = t
        return self.numbers.get(name)

    def weigh(self, number: int, viewpoint: Array) -> float:
        """How much of a bearing is new evidence: multipath repeats itself until the array has moved."""
        tag, length = self.all[number], self.graph.factor.repeat_length
        tag.heard += 1
        if tag.status == "not heard":
            tag.status = "no parallax"
        weight = 0.5 if length else 1.0
        if length and tag.viewpoint is not None:
            x, y, turn = (viewpoint - tag.viewpoint).tolist()
            novelty = math.hypot(x, y) + TURN_LEVER * abs(turn)
            if novelty < LEAST_NOVELTY:
                return 0.0
            weight = novelty / (novelty + length)
        tag.viewpoint = viewpoint
        tag.fresh += 1
        return weight

    def review(self, t: float, first: int) -> bool:
        """Look at the tags that have waited longest, from keyframe `first` on. True if one was placed."""
        due = [
            number
            for number, tag in enumerate(self.all)
            if tag.fresh >= (3 if tag.landmark < 0 else RECENT // 2) and t - tag.examined >= RETRY
        ]
        due.sort(key=lambda number: self.all[number].examined)
        placed = False
        for number in due[: 1 + len(due) // 4]:
            self.all[number].examined, self.all[number].fresh = t, 0
            placed |= self.examine(number, first, LIVE)
        return placed

    def review_all(self, changed: Collection[int]) -> list[int]:
        """At the end of the drive. Returns the tags that have changed, given those that had before."""
        few = len(changed) < FEW * len(self.all)
        due = (k for k, tag in enumerate(self.all) if not few or k in changed or tag.landmark < 0)
        return [number for number in due if self.examine(number, 0, FINAL)]

    def examine(self, number: int, first: int, rules: Rules) -> bool:
        """True if the tag has gained, changed or lost its landmark."""
        tag, start = self.all[number], self.graph.bearings.since(first)
        rows, since = self.graph.bearings.rows[start:], max(self.cut_at, tag.first)
        own = np.flatnonzero(rows["tag"] == number)
        own = start + own[(rows["weight"][own] > 0) & (rows["t"][own] >= since)]
        if not len(own) or 0 <= tag.landmark < self.before_cut:
            return False
        if tag.landmark < 0:
            changed = self._admit(number, own, rules)
        else:
            changed = self._audit(number, own) or self._vote_again(number, own, rules)
        return (tag.landmark >= 0 and self._judge(number, own)) or changed

    def _seen(self, own: Array) -> tuple[Array, Array]:
        observations = self.graph.bearings.rows.take(own)
        return observations, self.graph.viewpoints(observations)

    def _fits(self, number: int, observations: Array, poses: Array, landmarks: Array) -> bool:
        others = (tag.misfit for k, tag in enumerate(self.all) if k != number and tag.misfit is not None)
        return doubt.fits(self.graph.factor, observations, poses, landmarks, others)

    def _admit(self, number: int, own: Array, rules: Rules) -> bool:
        # The latest observations alone get a second chance: the path drifts, and the tag may have moved.
        tag = self.all[number]
        unfixed = tag.status == UNFIXED
        for chosen in (own, own[-2 * RECENT :])[: 1 + (len(own) > 3 * RECENT and not unfixed)]:
            seen = self._seen(chosen)
            verdict = initialise(self.graph.factor, *seen, self.shared(number), rules)
            winner = verdict.winner
            if winner and self._fits(number, *seen, winner.landmark):
                self.place(number, winner)
                tag.voted = len(own)
                return True
            if chosen is own and not unfixed:
                tag.status = UNFIXED if winner else verdict.reason
        return False

    def _vote_again(self, number: int, own: Array, rules: Rules) -> bool:
        """A place that was won on the first bearings must hold against its rivals on all of them."""
        graph, tag = self.graph, self.all[number]
        own = own[graph.bearings.rows["landmark"][own] == tag.landmark]
        mapped = graph.prior_weight[graph.columns[tag.landmark, 0]] > 2 * PLACE_SIGMA**-2  # by a saved map
        if mapped or not len(own) or (len(own) < 1.5 * tag.voted and rules is not FINAL):
            return False
        observations, poses = self._seen(own)
        tag.voted, tag.rivalled, columns = len(own), False, graph.columns[tag.landmark]
        if (
            graph.factor.agreement(observations, poses, graph.landmarks(observations["landmark"])).mean()
            > doubt.SURE
        ):
            return False
        held = Guess(
            graph.static[columns],
            graph.prior_mean[columns],
            graph.prior_weight[columns] ** -0.5,
        )
        verdict = initialise(graph.factor, observations, poses, self.shared(number), rules, held)
        tag.rivalled = verdict.reason == "ambiguous"
        if not verdict.winner or math.dist(verdict.winner.landmark[:2], held.landmark[:2]) < APART:
            return False
        self.place(number, verdict.winner, float(observations["t"][0]) if tag.moved else -math.inf)
        return True

    def _judge(self, number: int, own: Array) -> bool:
        """Note how well the place fits. True if that was not well enough to keep it, or a move was none."""
        graph, factor, tag = self.graph, self.graph.factor, self.all[number]
        observations, poses = self._seen(own[graph.bearings.rows["landmark"][own] >= 0])
        here, landmark = observations["landmark"] == tag.landmark, graph.landmarks(tag.landmark)
        if not here.any():
            return False
        seen = observations, poses, graph.landmarks(observations["landmark"])
        tag.misfit = doubt.misfit(factor, *seen)
        if not self._fits(number, *seen):
            self._unfix(number)
            return True
        prior = graph.prior_weight[graph.columns[tag.landmark]]
        tag.scatter = doubt.scatter(factor, observations.compress(here), poses[here], landmark, prior)
        if tag.moved and not here.all():
            earlier = observations[~here], poses[~here]
            if doubt.misfit(factor, *earlier, landmark) < 1.3 * tag.misfit + 0.05:
                graph.assign(number, tag.landmark, max(tag.first, self.cut_at))
                tag.moved = None
                return True
        return False

    def doubt_path(self, guessed: bool) -> None:
        """Without wheels, a stretch that fits no tag, or whose speed was `guessed`, may be of any length."""
        graph = self.graph
        observations, poses, landmarks = graph.placed(graph.bearings)
        self.astray = doubt.astray(graph.factor.agreement(observations, poses, landmarks), observations)
        sigma = max(np.ptp(graph.states[:, :2], axis=0).max() / 2, ADRIFT)
        for tag in self.all if self.astray or guessed else []:
            tag.scatter = tag.scatter + sigma**2 * np.eye(2)

    def _unfix(self, number: int) -> None:
        """Take a tag that fits no one place out of the graph, so that it cannot bend the path."""
        tag = self.all[number]
        tag.landmark, tag.status, tag.moved, tag.misfit = -1, UNFIXED, None, None
        self.graph.assign(number, -1, tag.first)

    def _sibling(self, number: int) -> int | None:
        """The landmark of another tag on the same channel, whose parameters this one can share."""
        channel = self.graph.factor.channel
        if channel(number) is None:
            return None
        others = (tag for k, tag in enumerate(self.all) if k != number and channel(k) == channel(number))
        return next((tag.landmark for tag in others if tag.landmark >= 0), None)

    def shared(self, number: int) -> Array | None:
        sibling = self._sibling(number)
        return None if sibling is None else self.graph.landmarks(sibling)[self.graph.factor.own :]

    def place(self, number: int, guess: Guess, since: float = -math.inf) -> None:
        """Give a tag a new landmark, with its observations from `since` on. An old one keeps the rest."""
        self.all[number].landmark = self.graph.add_landmark(
            guess, self._sibling(number) if guess.shares else None
        )
        self.graph.assign(number, self.all[number].landmark, max(since, self.cut_at, self.all[number].first))
        self.all[number].rivalled = False

    def _audit(self, number: int, own: Array) -> bool:
        graph, factor, tag = self.graph, self.graph.factor, self.all[number]
        own = own[graph.bearings.rows["landmark"][own] == tag.landmark]
        if len(own) < RECENT:
            return False
        observations = factor.loosen(graph.bearings.rows.take(own))
        poses, old = graph.viewpoints(observations), graph.landmarks(observations["landmark"])
        agreement = factor.agreement(observations, poses, old)
        if agreement[-RECENT:].mean() > DOUBT or self._lost(number, own[-RECENT]):
            return False

        # The stretch over which the old place has failed is where the new one is looked for.
        start = min(int(np.cumsum(np.r_[0, agreement - DOUBT]).argmax()), len(own) - RECENT)
        winner = initialise(
            factor, graph.bearings.rows[own[start:]], poses[start:], self.shared(number)
        ).winner
        if winner is None or np.hypot(*(winner.landmark - old[0])[:2]) < APART:
            return False
        new = np.tile(winner.landmark, (len(own), 1))
        gain = (
            factor.linearise(observations, poses, old).cost - factor.linearise(observations, poses, new).cost
        )
        gain_from = np.cumsum(gain[::-1])[::-1]
        change = int(gain_from.argmax())
        if gain_from[change] < MOVE_MARGIN + winner.penalty:
            return False
        if gain_from[change] - gain_from[0] > MOVE_MARGIN:
            if tag.moved and observations["t"][change] - tag.moved < RESTLESS:
                self._unfix(number)
                return True
            tag.moved = float(observations["t"][change])
        else:  # the new place explains the old observations too, so the old one was a mistake
            change = 0
        self.place(number, winner, float(observations["t"][change]))
        return True

    def _lost(self, number: int, start: int) -> bool:
        """Whether the other tags heard meanwhile agree much less than before, so the pose is to blame."""
        graph, first = self.graph, max(start - 10 * RECENT, 0)
        rows = graph.bearings.rows[first:]
        others = np.flatnonzero((rows["tag"] != number) & (rows["landmark"] >= 0))
        if (recent := others >= start - first).sum() < RECENT // 3:
            return False
        observations, poses = self._seen(first + others)
        agreement = graph.factor.agreement(observations, poses, graph.landmarks(observations["landmark"]))
        return bool(agreement[recent].mean() < max(DOUBT, 0.6 * agreement.mean()))
