"""The manual's tables and paragraphs that show the studies' figures. `python -m tools.publish` writes them.

Each function in BLOCKS makes the text that a page has after `<!-- published NAME -->`, where NAME is the function's.
"""

from scpf_baselines.theory.findings import TABLE_2
from scpf_cli.benchmark_tables import markdown_table
from tools.study_figures import Show

CELLULAR = ("paper-game", "campus", "rush-hour", "underdog", "low-latency")
SETTINGS = ("default", "calibrated")


def hold_alone(show: Show) -> str:
    return (
        "The hold does not choose where to admit. Around a policy that admits alike in all sectors, it gives the "
        f"lowest slice of\n`underdog` a score of {show('hold alone', '.2f')} "
        "(`python -m benchmarks.studies.sector_ppo untrained`)."
    )


def regrets(show: Show) -> str:
    policies = {
        "scpf": "`scpf`",
        "myopic": "`myopic`",
        "PPO, own": 'PPO, `"own"`',
        "PPO, all": 'PPO, `"all"`',
        "nash": "`nash`",
    }
    lines = []
    for policy, label in policies.items():
        spec = ".4f" if policy == "nash" else ".3f"
        lines.append([label, *(show(f"regret/{policy}/{scenario}", spec) for scenario in CELLULAR)])
    return markdown_table(["Policy", *(f"`{scenario}`" for scenario in CELLULAR)], lines)


def generalist(show: Show) -> str:
    mean, lowest = show("generalist/cities/mean", ".3f"), show("generalist/cities/lowest", ".3f")
    lines = [
        ["12 more unseen cities", f"{mean} on average, and at least {lowest}"],
        ["The five cellular games, with 21 and with 183 sectors", f"At least {show('generalist/sizes', '.3f')}"],
    ]
    return markdown_table(["`generalist` plays", "Its lowest slice scores"], lines)


def fine_tuning(show: Show) -> str:
    return (
        f"After 65,536 steps on `low-latency`, a new run has a mean score of {show('fine-tuning/new', '.3f')}, "
        f"and the fine-tuned `generalist` has {show('fine-tuning/generalist', '.3f')}."
    )


def rivals_matter(show: Show) -> str:
    return (
        "If slice 0 plays as if its rivals were absent or evenly spread, it keeps "
        f"{show('ignoring rivals/underdog', '.2f')} of its equilibrium load in `underdog`,\n"
        f"against {show('ignoring rivals/paper-game', '.2f')} in `paper-game` "
        "(`python -m benchmarks.studies.games underdog`)."
    )


def cities_differ(show: Show) -> str:
    return (
        "The draws differ widely. When one draw's equilibrium is played in another, it scores "
        f"{show('next city/mean', '.2f')} ± {show('next city/standard error', '.2f')}. That is the mean\n"
        "and its standard error over 24 test draws (`python -m benchmarks.studies.games cities`)."
    )


def overshoot(show: Show) -> str:
    return (
        "For example, a slice of `paper-game` that is 10% over its BTD target carries "
        f"{show('overshoot/load', '.3f')} times the load, but scores {show('overshoot/score', '.3f')}.\n"
        "`python -m benchmarks.studies.overshoot` finds this by playing the equilibrium for targets that are 10% "
        "too high."
    )


def public_data(show: Show) -> str:
    """No study stores these figures, since the project includes none of the data."""
    return (
        "On the public data below, the simulated load and bit transmission delay (BTD) are within "
        f"{show('public data/largest error', '.1%')} of the model's.\nThe 95% confidence intervals are "
        f"±{show('public data/smallest margin', '.1%')} to ±{show('public data/largest margin', '.1%')}. "
        "The simulated values come from `scpf compare --policy nash`, and the\nmodel's from `scpf solve`. "
        f"The hexagonal grid covers from {show('public data/covered/buses', '.0%')} (buses) to "
        f"{show('public data/covered/BonnMotion', '.0%')} (BonnMotion) of the recorded time."
    )


def planner(show: Show) -> str:
    return (
        "On `paper-game`, the third command above finds a plan that carries "
        f"{show('planner', '.1%')} more users than the equilibrium.\n"
        "That plan is a local optimum, so a better one may exist."
    )


def high_load(show: Show) -> str:
    lines = []
    for scenario, rates in (("paper-game-queueing", "equal"), ("paper-game", "unequal")):
        cells = [
            ", ".join(show(f"high-load/{scenario}/{quantity}/{v}", ".3f") for v in range(3))
            for quantity in ("BTD", "load")
        ]
        lines.append([f"`{scenario}` ({rates} $1/c$)", *cells])
    return markdown_table(["Scenario", "True BTD over the target", "Load over that of `exact`"], lines)


def calibrated_norms(show: Show) -> str:
    return f"The calibrated norms are all within {show('reproduction/norm error', '.3f')} of the paper's."


def findings(show: Show) -> str:
    def ours(*groups: str, spec: str = ".2f", unit: str = "") -> list[str]:
        """A cell for each setting, with the range of each group of figures."""
        cells = []
        for setting in SETTINGS:
            ends = [[f"reproduction/{setting}/{group}/{end}" for end in ("lowest", "highest")] for group in groups]
            cells.append(", ".join(show.span(keys, spec) + unit for keys in ends))
        return cells

    def angles(*groups: str) -> list[str]:
        return ours(*groups, spec=".0f", unit="°")

    lines = [
        ["Heavy-load gain over SS, scenarios 1 and 2", "1.01", *ours("gain/1 and 2"), "Yes"],
        ["The same, scenario 3", "1.83", *ours("gain/3"), "On average"],
        ["The same, scenario 4, hot spots", "1.70", *ours("gain/4, hot spots"), "Too small"],
        ["The same, scenario 4, uniform", "1.24", *ours("gain/4, uniform"), "No"],
        ["Angle to the aggregate load, scenario 3", "42°", *angles("angle/3"), "Yes"],
        [
            "The same, scenario 4, hot spots and uniform",
            "26°, 48°",
            *angles("angle/4, hot spots", "angle/4, uniform"),
            "Nearly",
        ],
        ["Overall gain over GPS, scenario 4", "1.26–1.5", *ours("GPS/overall"), "From 2 users a sector"],
        ["The uniform slices' gain over GPS", "below 1", *ours("GPS/uniform"), "Up to 8 users a sector"],
        [
            "Highest gain in carried load",
            "near 1.6",
            *(show(f"reproduction/{setting}/load gain", ".2f") for setting in SETTINGS),
            "On the cellular network",
        ],
    ]
    return markdown_table(["Finding", "Paper", "Default", "Calibrated", "Agrees?"], lines)


def simulated_gains(show: Show) -> str:
    return (
        f"The simulated gains are within {show('reproduction/gain_difference', '.2%')} of "
        "[the formula][scpf_baselines.theory.analyze], or "
        f"{show('reproduction/calibrated_gain_difference', '.2%')} when calibrated."
    )


def paper_approximations(show: Show) -> str:
    return (
        "Figures 2 and 3 use fixed populations. The paper's formula is for Poisson numbers, so it counts one user too "
        "many in a\nuser's own slice. In the default setting that puts it off by up to "
        f"{show('reproduction/gain_difference_poisson', '.1%')}, at the lightest load.\n\n"
        "The paper reports three rounds of its Algorithm 2, and gives no rule for stopping. On `paper-game-queueing`, "
        "at 20\narrival rates, three rounds bring every load within "
        f"{show('reproduction/difference_after_3_rounds', '.2%')} of the solution. Reaching 0.1% takes "
        f"{show('reproduction/rounds/most', '.0f')} rounds at\none rate, where Eq. 26 shrinks the steps, and up to "
        f"{show('reproduction/rounds/second most', '.0f')} at the others. The three approximate solvers end within\n"
        f"{show('reproduction/solvers', '.5%')} of each other. `scpf reproduce` writes these results as the table "
        "`algorithm-2`."
    )


def calibration(show: Show) -> str:
    columns = ("norm", "aggregate norm", "gain")
    lines = []
    for change in ("none", "the radio", "the area", "the hot spots", "all three"):
        lines.append([change.capitalize(), *(show(f"calibration/{change}/{column}", ".2f") for column in columns)])
    paper = TABLE_2["paper-3"][0]
    published = (paper.norm, paper.aggregate_norm, paper.heavy_load_gain)
    lines.append(["The paper's figures", *(f"{value:.2f}" for value in published)])
    return markdown_table(["Change", "Norm", "Aggregate norm", "Heavy-load gain over SS"], lines)


def outage_accuracy(show: Show) -> str:
    rules = ("scpf", "gps", "ss")
    slices = ("broadband", "critical", "sensors")
    model = [show.span([f"outage/model/{rule}/{name}" for rule in rules], ".3f") for name in slices]
    lines = [["The model, under every rule", *model]]
    for rule in rules:
        simulated = [show.with_margin(f"outage/simulated/{rule}/{name}", ".3f") for name in slices]
        lines.append([f"Simulated under `{rule}`", *simulated])
    return markdown_table(["Outage, %", *(name.capitalize() for name in slices)], lines)


BLOCKS = (
    hold_alone,
    regrets,
    generalist,
    fine_tuning,
    rivals_matter,
    cities_differ,
    overshoot,
    public_data,
    planner,
    high_load,
    calibrated_norms,
    findings,
    simulated_gains,
    paper_approximations,
    calibration,
    outage_accuracy,
)
