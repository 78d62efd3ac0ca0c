"""An audit in words."""

from whalewatch.evaluation.audit.report import Audit, Bound
from whalewatch.terminal.tables import print_table, size

_VERDICTS = {True: "yes", False: "no", None: "unknown"}


def print_audit(audit: Audit) -> None:
    """Print every finding."""
    wiring, degrees, expansion, rip1 = audit.wiring, audit.degrees, audit.expansion, audit.rip1
    kind = "exact" if expansion.exact else "a lower bound: the worst set found"
    lines = [
        f"{wiring.kind} wiring: n = {audit.flows:,} flows, m = {wiring.counters:,} counters, "
        f"k = {audit.whales:,} whales, T = {audit.seconds:g} s",
        "\nDegrees",
        f"  counters a flow: {degrees.left}",
        f"  flows a counter: {degrees.right_least:,} to {degrees.right_most:,}, "
        f"mean {degrees.right_mean:.1f}",
        f"  flows with the same counters as another: {degrees.indistinguishable_flows:,}",
        f"  SRAM for a wiring table: {size(audit.table_bytes)}"
        + ", and the flows' keys" * (audit.wiring.kind != "hashed"),
        f"\nExpansion of sets of up to {expansion.up_to:,} flows",
        f"  ε {'=' if expansion.exact else '≥'} {expansion.epsilon:.3f} ({kind})",
        f"  that set: {expansion.worst_set_flows:,} flows reach {expansion.worst_set_counters:,} "
        f"counters of a possible {expansion.worst_set_flows * degrees.left:,}",
        f"  random sets of that size: {expansion.random_sets:.3f} on average",
    ]
    if expansion.proven_epsilon is not None:
        lines.append(
            f"  proven: ε ≤ {expansion.proven_epsilon:.3f} up to {expansion.proven_up_to} flows"
        )
    elif wiring.kind == "parvaresh-vardy":
        lines.append("  the construction proves nothing at this degree and size")
    lines += [
        f"\nRIP-1 ratios ‖Fx‖₁/(d‖x‖₁) for x with {expansion.up_to:,} flows or fewer",
        f"  {rip1.vectors} random vectors: {rip1.least:.3f} to {rip1.most:.3f}, "
        f"mean {rip1.mean:.3f}",
        f"  worst found: {rip1.worst_found:.3f}; the lemma's floor is 1 - 2ε "
        f"{'=' if expansion.exact else '≤'} {1 - 2 * expansion.epsilon:.3f}\n",
    ]
    print("\n".join(lines))
    rows = [[h.claim, h.needed_by, _VERDICTS[h.holds], h.evidence] for h in audit.hypotheses]
    print_table(["hypothesis", "needed by", "holds", "evidence"], rows, left=4)
    print(f"\nRelative ℓ1 risk, measured over {audit.trials} draws of Poisson counts")
    header = ["estimator", "theorem", "hypotheses hold", "bound", "measured"]
    print_table(header, map(_row, audit.bounds), left=3)
    print("\nThe bounds use the true rates, and the ℓ0 pMLE is granted their sum, as in the paper.")
    if audit.bounds[0].applies is not True:
        print("The hypotheses are not met or not shown, so the theorems do not formally apply.")


def _row(bound: Bound) -> list[str]:
    risk = bound.measured
    measured = f"{risk.mean:.4f} ± {risk.standard_error:.4f}"
    measured += f" ({risk.unconverged} unconverged)" if risk.unconverged else ""
    if bound.theorem == "none":
        return [bound.estimator, "-", "-", "-", measured]
    value = "infinite" if bound.bound is None else f"{bound.bound:.4f}"
    return [bound.estimator, bound.theorem, _VERDICTS[bound.applies], value, measured]
