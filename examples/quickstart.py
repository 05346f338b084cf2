"""Find and test the changes in a simulated cohort, and compare them with the truth."""

import xcpsi

cohort = xcpsi.simulate(n_patients=12, n_probes=150, n_chromosomes=3, n_changepoints=1, seed=1)
signal = cohort["signal"]


def with_truth(result):
    rows = result.cpsi.table()
    rows["true shift"] = [
        float(cohort["shift"].sel(patient=patient)[max(location - 3, 0) : location + 4].sum())
        for patient, location in zip(rows["patient"], rows["location"], strict=True)
    ]
    return rows


rows = with_truth(signal.cpsi.infer("probe", by="chromosome"))
columns = ["chromosome", "position", "patient", "true shift", "effect", "ci_low", "ci_high"]
print(rows[[*columns, "p_value"]].to_string(index=False, float_format="{:.2g}".format))

# With a window the number of changes can be fixed. Two force a false one beside each true one.
rows = with_truth(signal.cpsi.infer("probe", by="chromosome", window=15, n_changepoints=2))
print("\nWith one change too many on each chromosome, significant at 5%:")
for name, pairs in rows.groupby(rows["true shift"].ne(0).map({True: "true", False: "false"})):
    naive, selective = (pairs[["p_naive", "p_value"]] < 0.05).sum()
    print(f"  of {len(pairs)} {name} pairs, {naive} by the naive test and {selective} by xcpsi")
