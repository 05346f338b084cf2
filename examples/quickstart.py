"""Find and test the changes in a simulated cohort, and compare them with the truth."""

import xcpsi

cohort = xcpsi.simulate(n_patients=12, n_probes=150, n_chromosomes=3, n_changepoints=1, seed=1)
signal = cohort["signal"]

result = signal.cpsi.infer("probe", by="chromosome")


def true_effect(pair):
    """The difference of the true means over the two stretches that the test compares."""
    truth = cohort["truth"].sel(patient=pair.patient).values
    before = truth[pair.before_start : pair.before_stop]
    return truth[pair.after_start : pair.after_stop].mean() - before.mean()


rows = result.cpsi.table()
rows["true effect"] = rows.apply(true_effect, axis=1)
columns = ["chromosome", "position", "patient", "true effect", "effect", "ci_low", "ci_high"]
print(rows[[*columns, "p_value"]].to_string(index=False, float_format="{:.2g}".format))

is_true, is_called = rows["true effect"] != 0, rows["p_value"] < 0.05
print(
    f"\nThe cohort has {int((cohort['shift'] != 0).sum())} changes. Significant at 5%:\n"
    f"  {(is_called & is_true).sum()} of the {is_true.sum()} true candidates\n"
    f"  {(is_called & ~is_true).sum()} of the {(~is_true).sum()} false candidates\n"
    "The search is generous, so noise makes candidates too. In the long run 5% of those are\n"
    "significant. They are the false calls, and result.cpsi.adjust('holm') makes them rarer."
)

result.cpsi.plot(signal)[0].figure.savefig("changes.png")
print("The picture is in changes.png.")
