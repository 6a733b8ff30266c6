"""Every rewrite that a pass records, in words. docs/passes.md gives the conditions and the sources."""

from typing import NamedTuple


class Rewrite(NamedTuple):
    title: str
    formula: str
    why: str  # for the exactness that it usually has
    why_safe: str = ""  # for one that is exact only in some cases

    def reason(self, exactness: str) -> str:
        return self.why_safe if exactness == "safe" and self.why_safe else self.why


REWRITES = {
    "relax": Rewrite(
        "relaxed equality",
        "squares == rest  becomes  squares <= rest",
        "the cone also admits plans that do not meet the equality",
    ),
    "penalty": Rewrite(
        "penalty",
        "body <= slack, slack >= 0; the objective pays price * slack",
        "the slack is what the rule is broken by",
    ),
    "pinned": Rewrite("pinned variable", "a pinned variable in a nonlinear term is data", "it has only that value"),
    "long_sum": Rewrite("long sum read often", "y == the sum, and y stands where it is read", "it only gets a name"),
    "uncertain_coefficient": Rewrite(
        "uncertain coefficient",
        "(a + sum b[k] u[k]) x = a x + sum (b[k] x) u[k]",
        "the product is only multiplied out",
    ),
    "worst": Rewrite(
        "worst case",
        "worst(f) becomes y, with f <= y for every uncertain value",
        "the least such y is the worst value",
    ),
    "worst_in_scenarios": Rewrite(
        "worst case in each scenario",
        "each scenario's cost becomes worst(cost)",
        "the order of two worst cases does not matter",
        "each scenario meets its own worst uncertain values",
    ),
    "scenario_expected": Rewrite("expectation over scenarios", "sum p[s] cost[s]", "it is the definition"),
    "scenario_cvar": Rewrite(
        "CVaR over scenarios",
        "eta + expected(excess[s]) / (1 - level), excess[s] >= cost[s] - eta, excess[s] >= 0",
        "the least value over eta is the mean of the worst share",
    ),
    "scenario_worst": Rewrite("worst scenario", "top >= cost[s] for every s", "the least such top is the worst cost"),
    "ambiguity": Rewrite(
        "ambiguous probabilities",
        "the largest sum p[s] cost[s] over the ambiguity set, by its dual",
        "strong duality holds on the ambiguity set",
    ),
    "probability_cuts": Rewrite(
        "worst probabilities as cuts",
        "estimate >= sum p[s] cost[s] for each p found so far",
        "cuts are added until the bounds meet",
    ),
    "unit_box": Rewrite(
        "chosen range",
        "xi = lo + (hi - lo) v, v in [0, 1], lo <= hi",
        "v runs through exactly the chosen range",
    ),
    "affine_policy": Rewrite(
        "affine policy",
        "y = y0 + sum slope[k] u[k] over the entries that y sees",
        "a policy that is not affine may do better",
    ),
    "two_stage": Rewrite(
        "two stages",
        "a copy of the adapting variables and their rows for each worst outcome found",
        "outcomes are added until none is left without an answer and the bounds meet",
    ),
    "chance_moments": Rewrite(
        "chance constraint from moments",
        "mean + r std <= 0 for each limit, with r from an equal share of the risk",
        "some allowed distribution reaches this risk",
        "the risk of each row is bounded from above, and the risks are added up",
    ),
    "chance_split": Rewrite(
        "chance constraint with a chosen split",
        "mean + r[k] std[k] <= 0 for both limits, sum c / r[k]^2 <= 1 - p, as rotated cones",
        "no row has any risk",
        "the risk of each row is bounded from above, and the risks are added up",
    ),
    "chance_binaries": Rewrite(
        "chance constraint on samples",
        "body[n] <= M[n] missed[n], sum missed[n] <= (1 - p) N",
        "the binaries count the samples that are missed",
    ),
    "chance_cvar": Rewrite(
        "chance constraint by CVaR",
        "(1 - p) eta + expected(max(0, body - eta)) <= 0, eta <= 0",
        "the mean of the worst share of violations is at least their quantile",
    ),
    "expected_mean": Rewrite("expectation of an affine term", "E f(u) = f(mean)", "the term is affine"),
    "expected_samples": Rewrite("mean over samples", "sum f(sample[n]) / N", "the samples are the distribution"),
    "expected_scarf": Rewrite(
        "worst expectation of a kink",
        "E max(a, b) = (E a + E b + norm(E(a - b), std(a - b))) / 2",
        "a distribution on two points reaches it",
        "the support is ignored, or each kink meets its own worst distribution",
    ),
    "expected_moments": Rewrite(
        "worst expectation from moments",
        "the least top + sum bend for which top + tilt.w + bend.w^2 is above every piece on the support, "
        "with w = (u - mean) / std",
        "it is the dual of the moment problem",
        "only each entry's own variance is used, or each kink meets its own worst distribution",
    ),
    "expected_wasserstein": Rewrite(
        "worst expectation in a Wasserstein ball",
        "radius toll + the mean over samples of the largest f(u) - toll |u - sample| on the support",
        "it is the dual of moving the samples",
        "kinks that share an entry are maximised apart, or a chosen range is ignored",
    ),
    "robust_kink": Rewrite(
        "kink in a robust row",
        "rest + max(a, b) <= 0  becomes  rest + a <= 0, rest + b <= 0",
        "a maximum is at most 0 just when every piece is",
    ),
    "robust_kinks": Rewrite(
        "several kinks in a robust row",
        "each kink becomes a function of the uncertain values that lies above its pieces",
        "that function may be any",
        "that function is affine",
    ),
    "robust_box": Rewrite(
        "robust counterpart on a box",
        "a + sum (lo[k] b[k] + (hi[k] - lo[k]) max(b[k], 0)) <= 0",
        "each entry takes the end of its range that hurts",
    ),
    "robust_dual": Rewrite(
        "robust dual",
        "for z in a box with A z + c in a cone: a + c.y + the largest (b + A'y).z on the box <= 0, y in the dual cone",
        "strong duality holds on the set",
    ),
    "robust_equality": Rewrite(
        "equality on the whole set",
        "a == 0 and b[k] == 0; two robust inequalities where the set is flat",
        "only such an affine function is 0 on the whole set",
    ),
    "running_sums": Rewrite(
        "running sums",
        "x[1] + ... + x[t]  becomes  y[t], with y[t] == y[t-1] + x[t]",
        "y only names the sum",
    ),
    "piecewise_convex": Rewrite(
        "convex curve",
        "the largest of the segments' lines, or the smallest for a curve that bends down",
        "the curve bends one way only",
    ),
    "piecewise_binaries": Rewrite(
        "curve by binaries",
        "x = x0 + sum width[k] fill[k], y = y0 + sum rise[k] fill[k], fill[k+1] <= b[k] <= fill[k]",
        "the binaries fill the segments in order",
    ),
    "decided_kink": Rewrite("kink beyond the bounds", "max(a, b) = a", "the bounds make a the larger"),
    "shared_kink": Rewrite(
        "kink shared with another term",
        "max(a, b) = b + pos(a - b), pos(-d) = pos(d) - d",
        "these are identities",
    ),
    "epigraph": Rewrite("epigraph", "y >= a, y >= b for y = max(a, b)", "nothing gains from a larger y"),
    "selection": Rewrite(
        "maximum by binaries",
        "y <= a or y <= b for y = max(a, b)",
        "a binary chooses the piece that y may not exceed",
    ),
    "binary_product": Rewrite(
        "product with a binary",
        "y = x where b = 1, y = 0 where b = 0, for y = b x",
        "a binary has only those values",
    ),
    "complementarity": Rewrite(
        "at most one is positive",
        "x = 0 where b = 0, y = 0 where b = 1",
        "neither factor can be negative",
    ),
    "shifted_square": Rewrite("product that is a square", "a (r a + c) = r a^2 + c a", "it is only multiplied out"),
    "big_m": Rewrite("big-M", "body <= M off", "M follows from the bounds and the rules, so it cuts off no plan"),
    "second_order_cone": Rewrite(
        "second-order cone",
        "norm(a) <= y, or sum a^2 <= y * 1",
        "the term is convex, and nothing gains from a larger y",
    ),
    "rotated_cone": Rewrite("rotated cone", "sum a^2 <= u v, u >= 0, v >= 0", "neither factor can be negative"),
    "quadratic_objective": Rewrite(
        "quadratic objective",
        "w d^2 with d == a",
        "the solver takes convex squares as they are",
    ),
}
